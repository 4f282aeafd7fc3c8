//! The sequences of requests that are sent to a peer: every short one, then long random ones.
//!
//! They never depend on a policy or on earlier answers, so one transcript can be compared with
//! many models.

mod cache;
mod event_index;
mod flusher;
mod set;

use rand::SeedableRng;
use rand_pcg::Pcg64;

pub use cache::Capabilities;

use super::protocol::parts::{DEFAULT_GROUP_PAGES, Init, Part};
use set::Sequences;

pub fn sequences_for(init: &Init, offered: Capabilities, seed: u64) -> Sequences {
    // Each size has its own random stream, and so the same sequences whichever others are tried.
    let stream = init.size().unwrap_or(0);
    let rng = &mut Pcg64::seed_from_u64(seed ^ (stream << 32));
    match init.part {
        Part::Cache => cache::sequences(init.capacity.unwrap_or(1), offered, rng),
        Part::Flusher => flusher::sequences(init.group_pages.unwrap_or(DEFAULT_GROUP_PAGES), rng),
        Part::EventIndex => event_index::sequences(rng),
    }
}
