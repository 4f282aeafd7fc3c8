//! What is right: sequential, naive, and short enough to trust by reading.

pub mod wow;
