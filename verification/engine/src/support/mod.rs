//! Small things that several tools need, each of which exists once.

mod minimize;
pub mod replay_file;
pub mod text;

pub use minimize::minimize;
