//! Reading a file that may be endless.

use std::io::{self, Read};

/// Appends to `bytes` until the input ends or they exceed `limit`. Returns whether they fit.
pub fn read_within(input: impl Read, limit: usize, bytes: &mut Vec<u8>) -> io::Result<bool> {
    let room = (limit + 1).saturating_sub(bytes.len());
    input.take(room as u64).read_to_end(bytes)?;
    Ok(bytes.len() <= limit)
}
