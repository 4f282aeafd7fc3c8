//! The header in front of each record in the log: its position, its durable LSN, its length and two
//! checksums.
//!
//! A record's *durable LSN* says how much of the log was durable when the record was written.
//! Recovery uses it to tell damage from a torn tail. The header has a checksum of its own, so the
//! durable LSN can be trusted even where the record's body is torn.

use super::Record;
use crate::codec::{Fields, Put};
use crate::ids::{Lsn, StoreId};

pub const HEADER_BYTES: u64 = 32;
/// Records start at multiples of this. After a broken record, a scan looks for later headers at
/// each multiple.
pub const ALIGNMENT: u64 = 8;
const CHECKED_BYTES: usize = 28;

pub struct Header {
    pub durable_lsn: Lsn,
    pub body_bytes: u64,
    pub body_checksum: u32,
}

impl Header {
    /// The header, if `bytes` are one that was written at `position`.
    pub fn decode(store: StoreId, position: Lsn, bytes: &[u8]) -> Option<Self> {
        let mut fields = Fields(bytes);
        if fields.u64()? != position.0 {
            return None;
        }
        let header = Self {
            durable_lsn: Lsn(fields.u64()?),
            body_bytes: fields.u64()?,
            body_checksum: fields.u32()?,
        };
        (fields.u32()? == store.checksum(&bytes[..CHECKED_BYTES])).then_some(header)
    }
}

/// The room that a record takes in the log.
pub fn stored_bytes(body_bytes: u64) -> u64 {
    HEADER_BYTES + body_bytes.next_multiple_of(ALIGNMENT)
}

/// Records waiting to be written together. `seal` fills in their headers just before the write,
/// when the durable LSN is known.
#[derive(Default)]
pub struct Batch {
    bytes: Vec<u8>,
    body_sizes: Vec<u64>,
}

impl Batch {
    /// Adds a record and returns the room that it takes.
    pub fn push(&mut self, record: &Record) -> u64 {
        let start = self.bytes.len();
        self.bytes.put(&[0; HEADER_BYTES as usize]);
        record.encode(&mut self.bytes);
        let body_bytes = (self.bytes.len() - start) as u64 - HEADER_BYTES;
        let stored = stored_bytes(body_bytes);
        self.bytes.resize(start + stored as usize, 0);
        self.body_sizes.push(body_bytes);
        stored
    }

    /// The bytes to write at `durable`, where the durable log ends.
    pub fn seal(mut self, store: StoreId, durable: Lsn) -> Vec<u8> {
        let mut header = Vec::with_capacity(HEADER_BYTES as usize);
        let mut offset = 0;
        for body_bytes in self.body_sizes {
            let (room, body) = self.bytes[offset as usize..].split_at_mut(HEADER_BYTES as usize);
            header.clear();
            header.put_u64((durable + offset).0);
            header.put_u64(durable.0);
            header.put_u64(body_bytes);
            header.put_u32(store.checksum(&body[..body_bytes as usize]));
            header.put_u32(store.checksum(&header));
            room.copy_from_slice(&header);
            offset += stored_bytes(body_bytes);
        }
        self.bytes
    }
}
