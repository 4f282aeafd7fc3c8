//! Running other programs, which `check`, `crash` and `conform` all do.

mod launch;
mod peer;
pub mod supervised;

pub use launch::Launch;
pub use peer::Peer;
