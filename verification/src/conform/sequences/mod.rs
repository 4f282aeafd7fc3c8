//! The questions that are put to a peer. They never depend on a policy or on earlier answers, so
//! one transcript can be held against many models.

mod cache;
mod event_index;
mod flusher;

use rand::SeedableRng;
use rand_pcg::Pcg64;

pub use cache::Capabilities;

use super::protocol::parts::{DEFAULT_GROUP_PAGES, Init, Part, Request};

pub type Sequence = Vec<Request>;

pub struct Sequences {
    /// How many steps `exhaustive` varies.
    pub depth: usize,
    /// Every sequence of `depth` steps over a small alphabet.
    pub exhaustive: Vec<Sequence>,
    pub generated: Vec<Sequence>,
}

impl Sequences {
    pub fn new(init: &Init, offered: Capabilities, seed: u64) -> Self {
        let stream = init.capacity.or(init.group_pages).unwrap_or(0);
        let rng = &mut Pcg64::seed_from_u64(seed ^ (stream << 32));
        match init.part {
            Part::Cache => cache::sequences(init.capacity.unwrap_or(1), offered, rng),
            Part::Flusher => {
                flusher::sequences(init.group_pages.unwrap_or(DEFAULT_GROUP_PAGES), rng)
            }
            Part::EventIndex => event_index::sequences(rng),
        }
    }
}

fn all_sequences(alphabet: &[Request], length: usize) -> Vec<Sequence> {
    (0..length).fold(vec![Vec::new()], |sequences, _| {
        let longer =
            |sequence: &Sequence, last: &Request| [sequence, std::slice::from_ref(last)].concat();
        let extended = sequences
            .iter()
            .flat_map(|sequence| alphabet.iter().map(|last| longer(sequence, last)));
        extended.collect()
    })
}
