//! Judging other people's implementations over the line protocol.

mod answer;
mod explain;
mod oracle;
mod plan;
pub mod protocol;
mod saved;
mod search;
mod sequences;
mod session;
mod shrink;
mod vectors;

pub use plan::TestPlan;
pub use saved::replay;
pub use search::check;
pub use vectors::write_vectors;
