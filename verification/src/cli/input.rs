//! Reading a file that may be endless.

use std::io::{self, Read};

/// Reads on until `bytes` are one longer than `limit` at most. Returns whether they are within it.
pub fn read_within(input: impl Read, limit: usize, bytes: &mut Vec<u8>) -> io::Result<bool> {
    let room = (limit + 1).saturating_sub(bytes.len());
    input.take(room as u64).read_to_end(bytes)?;
    Ok(bytes.len() <= limit)
}
