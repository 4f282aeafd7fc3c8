//! A cluster's map from positions to the data file. It only grows, and a deleted record's entry
//! becomes a tombstone.

use super::fault::Outcome;
use super::header::{Field, extend_to};
use super::heap::Pointer;
use crate::{Error, FileId, PageId, ReadPages, WritePages};

const ENTRY_BYTES: usize = 12;
/// Page 0 of the data file is its header, so a blank entry points to no record.
const UNUSED: Pointer = Pointer { page: 0, slot: 0 };
const TOMBSTONE: Pointer = Pointer {
    page: u64::MAX,
    slot: u32::MAX,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Entry {
    Unused,
    Tombstone,
    Record(Pointer),
}

#[derive(Clone, Copy, Debug)]
pub struct PositionMap(pub FileId);

impl PositionMap {
    pub fn get(self, tx: &mut dyn ReadPages, position: u64) -> Outcome<Entry> {
        let (id, page_field, slot_field) = self.place(tx, position);
        let pointer = match tx.read(id) {
            Err(Error::NoSuchPage(_)) => UNUSED,
            bytes => bytes.map(|bytes| Pointer {
                page: page_field.get(bytes),
                slot: slot_field.get(bytes) as u32,
            })?,
        };
        Ok(match pointer {
            UNUSED => Entry::Unused,
            TOMBSTONE => Entry::Tombstone,
            pointer => Entry::Record(pointer),
        })
    }

    /// Latches the record's entry for writing, which waits for its readers and keeps new ones out.
    /// A writer must do this before it changes the record's chunks. Readers latch the entry first,
    /// so the opposite order would deadlock with them, and one transaction would have to start
    /// over.
    pub fn lock(self, tx: &mut dyn WritePages, position: u64) -> Outcome<()> {
        let page = self.page_of(tx, position);
        match tx.write(page) {
            Err(Error::NoSuchPage(_)) => extend_to(tx, page),
            locked => Ok(locked.map(drop)?),
        }
    }

    /// `None` is a tombstone.
    pub fn set(self, tx: &mut dyn WritePages, position: u64, to: Option<Pointer>) -> Outcome<()> {
        let (id, page_field, slot_field) = self.place(tx, position);
        let (bytes, pointer) = (tx.write(id)?, to.unwrap_or(TOMBSTONE));
        page_field.set(bytes, pointer.page);
        slot_field.set(bytes, pointer.slot.into());
        Ok(())
    }

    pub fn page_of(self, tx: &dyn ReadPages, position: u64) -> PageId {
        self.place(tx, position).0
    }

    /// How many entries its pages have room for.
    pub fn capacity(self, tx: &dyn ReadPages) -> Outcome<u64> {
        Ok(tx.page_count(self.0)? * per_page(tx))
    }

    fn place(self, tx: &dyn ReadPages, position: u64) -> (PageId, Field, Field) {
        let per_page = per_page(tx);
        let offset = (position % per_page) as usize * ENTRY_BYTES;
        (
            self.0.page(position / per_page),
            Field::at(offset, 8),
            Field::at(offset + 8, 4),
        )
    }
}

fn per_page(tx: &dyn ReadPages) -> u64 {
    (tx.data_size() / ENTRY_BYTES) as u64
}
