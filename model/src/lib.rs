//! What is right: sequential, naive, and short enough to trust by reading.

pub mod event_index;
pub mod objects;
pub mod policy;
pub mod store;
pub mod wow;
