//! The name and the header of a log segment's file. `docs/format.md` gives the bytes.

use crate::codec::{HEADER_VERSION, Put};
use crate::ids::{Lsn, StoreId};

const MAGIC: [u8; 4] = *b"PPlg";
pub const HEADER_BYTES: u64 = 24;

pub fn header(store: StoreId, start: Lsn) -> Vec<u8> {
    let mut out = MAGIC.to_vec();
    out.put_u16(HEADER_VERSION);
    out.put_u16(0);
    out.put_u64(store.0);
    out.put_u64(start.0);
    out
}

pub fn name(store: StoreId, start: Lsn) -> String {
    format!("{:016x}-{:016x}.wal", store.0, start.0)
}

pub fn parse_name(name: &str) -> Option<(StoreId, Lsn)> {
    let (store, start) = name.strip_suffix(".wal")?.split_once('-')?;
    let number = |hex: &str| {
        u64::from_str_radix(hex, 16)
            .ok()
            .filter(|_| hex.len() == 16)
    };
    Some((StoreId(number(store)?), Lsn(number(start)?)))
}
