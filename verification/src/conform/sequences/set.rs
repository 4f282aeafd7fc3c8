//! The sequences for one `init`.

use crate::conform::protocol::parts::Request;

pub type Sequence = Vec<Request>;

pub struct Sequences {
    /// How many steps `exhaustive` varies.
    pub depth: usize,
    /// Every sequence of `depth` steps over a small alphabet.
    pub exhaustive: Vec<Sequence>,
    pub generated: Vec<Sequence>,
}

pub fn all_sequences(alphabet: &[Request], length: usize) -> Vec<Sequence> {
    (0..length).fold(vec![Vec::new()], |sequences, _| {
        let longer =
            |sequence: &Sequence, last: &Request| [sequence, std::slice::from_ref(last)].concat();
        let extended = sequences
            .iter()
            .flat_map(|sequence| alphabet.iter().map(|last| longer(sequence, last)));
        extended.collect()
    })
}
