//! Reading and changing records. `schema` opens and defines clusters.

use super::catalog::{INDEX_COUNT, NEXT_POSITION};
use super::fault::{Outcome, changing, reading, require};
use super::heap::{Heap, Pointer};
use super::position_map::{Entry, PositionMap};
use super::{Index, MAX_RECORD_BYTES, RecordId};
use crate::{Error, ReadPages, Result, WritePages};

/// Records of any size, and the indexes over them. It holds no page, and threads may share it.
///
/// [`Error::Invalid`] and [`Error::DuplicateKey`] change nothing and leave the transaction
/// usable. Any error amid a change rolls the transaction back.
#[derive(Clone, Debug)]
pub struct Cluster {
    pub(super) name: String,
    pub(super) heap: Heap,
    pub(super) map: PositionMap,
    pub(super) indexes: Vec<Index>,
}

impl Cluster {
    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The index with this name, if there is one.
    pub fn index(&self, name: &str) -> Option<&Index> {
        self.indexes.iter().find(|index| index.name() == name)
    }

    /// Adds a record, at the next position. If the transaction is rolled back, so is the position.
    pub fn create(&self, tx: &mut dyn WritePages, record: &[u8]) -> Result<RecordId> {
        let id = RecordId(self.lock_for_writing(tx)?);
        self.change(tx, id, None, Some(record)).map(|()| id)
    }

    /// The record, unless it was deleted or never made.
    pub fn read(&self, tx: &mut dyn ReadPages, id: RecordId) -> Result<Option<Vec<u8>>> {
        reading(tx, |tx| match self.entry(tx, id.0)? {
            Entry::Record(pointer) => self.heap.read(tx, pointer).map(Some),
            _ => Ok(None),
        })
    }

    /// Replaces the record. Returns false, and changes nothing, if there is none.
    pub fn update(&self, tx: &mut dyn WritePages, id: RecordId, record: &[u8]) -> Result<bool> {
        self.replace(tx, id, Some(record))
    }

    /// Leaves a tombstone in the record's place. Returns false if there is no record.
    pub fn delete(&self, tx: &mut dyn WritePages, id: RecordId) -> Result<bool> {
        self.replace(tx, id, None)
    }

    /// A cursor over all records, oldest first.
    pub fn scan(&self) -> Scan<'_> {
        Scan {
            cluster: self,
            position: 0,
        }
    }

    /// Latches the cluster's header page for writing, which keeps its other writers out until the
    /// transaction ends. Returns the next position.
    fn lock_for_writing(&self, tx: &mut dyn WritePages) -> Result<u64> {
        let header = self.heap.header.write(tx);
        let header = header.map(|page| (INDEX_COUNT.get(page), NEXT_POSITION.get(page)));
        let (index_count, next_position) = header.map_err(|fault| fault.into_error(tx))?;
        if index_count != self.indexes.len() as u64 {
            return Err(Error::Invalid(format!(
                "the cluster {:?} has got an index since this handle was opened; open it again",
                self.name
            )));
        }
        Ok(next_position)
    }

    fn replace(&self, tx: &mut dyn WritePages, id: RecordId, new: Option<&[u8]>) -> Result<bool> {
        self.lock_for_writing(tx)?;
        let Entry::Record(old) = reading(tx, |tx| self.entry(tx, id.0))? else {
            return Ok(false);
        };
        self.change(tx, id, Some(old), new).map(|()| true)
    }

    fn change(
        &self,
        tx: &mut dyn WritePages,
        id: RecordId,
        old: Option<Pointer>,
        new: Option<&[u8]>,
    ) -> Result<()> {
        if let Some(length) = new
            .map(<[u8]>::len)
            .filter(|&length| length > MAX_RECORD_BYTES)
        {
            return Err(Error::Invalid(format!(
                "a record has at most {MAX_RECORD_BYTES} bytes, and this has {length}"
            )));
        }
        let indexed = old.filter(|_| !self.indexes.is_empty());
        let old_record = reading(tx, |tx| {
            indexed.map(|old| self.heap.read(tx, old)).transpose()
        })?;
        let moves = self.indexes.iter().filter_map(|index| {
            let [from, to] = [old_record.as_deref(), new].map(|record| index.key_of(record?));
            (from != to).then_some((index, from, to))
        });
        // Check every new key before changing anything, so that a duplicate or overlong key leaves
        // the transaction usable.
        for (index, _, to) in moves.clone() {
            reading(tx, |tx| to.map_or(Ok(()), |key| index.admit(tx, key)))?;
        }

        changing(tx, |tx| {
            self.map.lock(tx, id.0)?;
            match old {
                Some(old) => self.heap.remove(tx, old)?,
                None => self.take_position(tx, id.0)?,
            }
            let pointer = new.map(|record| self.heap.insert(tx, record)).transpose()?;
            self.map.set(tx, id.0, pointer)?;
            for (index, from, to) in moves {
                from.map_or(Ok(()), |key| index.remove(tx, key, id))?;
                to.map_or(Ok(()), |key| index.add(tx, key, id))?;
            }
            Ok(())
        })
    }

    fn take_position(&self, tx: &mut dyn WritePages, position: u64) -> Outcome<()> {
        let is_unused = self.map.get(tx, position)? == Entry::Unused;
        require(
            is_unused,
            self.heap.header.id,
            "its next position is in use",
        )?;
        NEXT_POSITION.set(self.heap.header.write(tx)?, position + 1);
        Ok(())
    }

    /// The map's entry for `position`. An unused entry before the cluster's next position is
    /// damage.
    pub(super) fn entry(&self, tx: &mut dyn ReadPages, position: u64) -> Outcome<Entry> {
        let entry = self.map.get(tx, position)?;
        if entry == Entry::Unused {
            let is_past_end = position >= NEXT_POSITION.get(self.heap.header.read(tx)?);
            require(
                is_past_end,
                self.map.page_of(tx, position),
                "it lacks a record's entry",
            )?;
        }
        Ok(entry)
    }
}

/// A place among a cluster's records. It holds no page, so it can go on in a later transaction.
#[derive(Clone, Debug)]
pub struct Scan<'c> {
    cluster: &'c Cluster,
    position: u64,
}

impl Scan<'_> {
    /// The next record.
    pub fn next(&mut self, tx: &mut dyn ReadPages) -> Result<Option<(RecordId, Vec<u8>)>> {
        reading(tx, |tx| {
            loop {
                let id = RecordId(self.position);
                let record = match self.cluster.entry(tx, id.0)? {
                    Entry::Unused => return Ok(None),
                    Entry::Tombstone => None,
                    Entry::Record(pointer) => Some(self.cluster.heap.read(tx, pointer)?),
                };
                self.position += 1;
                if let Some(record) = record {
                    return Ok(Some((id, record)));
                }
            }
        })
    }
}
