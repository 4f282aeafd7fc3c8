//! Small things that several tools need, each of which exists once.

pub mod replay_file;
pub mod text;
