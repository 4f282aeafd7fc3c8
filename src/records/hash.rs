//! Extendible hashing (Fagin and others, 1979), from byte strings to 8-byte values.
//!
//! The directory has a pointer for each value of a hash's lowest `depth` bits. A bucket has a
//! depth of its own: the number of low bits that its keys share. A full bucket splits on the next
//! bit, after the directory has doubled if it has no such bit. Nothing shrinks.

use super::cells::{self, Kind};
use super::entries::{Visit, decode, encode};
use super::fault::{Outcome, require};
use super::header::{Field, Header, extend_to};
use super::reached::Reached;
use crate::stable_hash::hash_bytes;
use crate::{FileId, PageId, ReadPages, WritePages};

const LAST_BUCKET: Field = Field::at(24, 4);
const DEPTH: Field = Field::at(28, 1);
/// Random, so that nobody can choose keys that share a bucket.
const SEED: Field = Field::at(32, 8);
const MAX_DEPTH: u8 = 32;
const POINTER_BYTES: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Hash {
    pub header: Header,
    directory: FileId,
    buckets: FileId,
}

#[derive(Clone, Copy)]
struct Shape {
    seed: u64,
    depth: u8,
}

impl Shape {
    fn slot_of(self, key: &[u8]) -> u64 {
        hash_bytes(self.seed, key) % (1 << self.depth)
    }
}

impl Hash {
    pub fn new(directory: FileId, buckets: FileId) -> Self {
        Self {
            header: Header::of(directory, b"PPhx"),
            directory,
            buckets,
        }
    }

    /// Makes an empty table. The directory starts as a blank page, so its one pointer is 0, which
    /// leads to bucket 0.
    pub fn format(self, tx: &mut dyn WritePages, seed: u64) -> Outcome<()> {
        SEED.set(self.header.format(tx)?, seed);
        extend_to(tx, self.directory.page(1))?;
        extend_to(tx, self.buckets.page(0))?;
        cells::fill(tx, self.buckets.page(0), Kind::Bucket, 0, &[])
    }

    pub fn get(self, tx: &mut dyn ReadPages, key: &[u8]) -> Outcome<Option<u64>> {
        let bucket = self.bucket_of(tx, key)?;
        cells::read(tx, bucket, Kind::Bucket)?.value_of(key)
    }

    /// Adds a key that is not there.
    pub fn insert(self, tx: &mut dyn WritePages, key: &[u8], value: u64) -> Outcome<()> {
        let entry = encode(key, value);
        loop {
            let id = self.bucket_of(tx, key)?;
            let mut bucket = cells::write(tx, id, Kind::Bucket)?;
            let at = bucket.place_for_new(key)?;
            if bucket.has_room_for(&entry) {
                return bucket.insert(at, &entry);
            }
            let (depth, entries) = (bucket.tag(), bucket.entries()?);
            self.split(tx, id, depth, key, entries)?;
        }
    }

    /// Removes a key that is there.
    pub fn remove(self, tx: &mut dyn WritePages, key: &[u8]) -> Outcome<()> {
        let bucket = self.bucket_of(tx, key)?;
        cells::write(tx, bucket, Kind::Bucket)?.remove_key(key)
    }

    /// Checks that each bucket is reached by exactly the pointers that its depth implies, and holds
    /// only its own keys. Calls `visit` on every entry.
    pub fn check(self, tx: &mut dyn ReadPages, visit: &mut Visit) -> Outcome<()> {
        let (shape, last) = (self.shape(tx)?, LAST_BUCKET.get(self.header.read(tx)?));
        let mut buckets = Reached::new(tx, self.buckets, 0..=last)?;
        for slot in 0..1 << shape.depth {
            let id = self.pointer(tx, slot)?;
            let depth = cells::read(tx, id, Kind::Bucket)?.tag();
            require(depth <= shape.depth, id, "it is deeper than the directory")?;
            if slot >> depth != 0 {
                let is_alike = self.pointer(tx, slot % (1 << depth))? == id;
                require(
                    is_alike,
                    id,
                    "it is pointed to by the wrong part of the directory",
                )?;
                continue;
            }
            buckets.reach(id.number())?;
            for alias in (slot..1 << shape.depth).step_by(1 << depth) {
                require(
                    self.pointer(tx, alias)? == id,
                    id,
                    "a pointer to it is missing",
                )?;
            }
            for entry in cells::read(tx, id, Kind::Bucket)?.sorted_entries()? {
                let (key, value) = decode(&entry);
                let belongs = Shape { depth, ..shape }.slot_of(key) == slot;
                require(belongs, id, "a key belongs in another bucket")?;
                visit(tx, key, value)?;
            }
        }
        buckets.require_all()
    }

    fn split(
        self,
        tx: &mut dyn WritePages,
        id: PageId,
        depth: u8,
        key: &[u8],
        entries: Vec<Vec<u8>>,
    ) -> Outcome<()> {
        let mut shape = self.shape(tx)?;
        require(depth <= shape.depth, id, "it is deeper than the directory")?;
        let slot_at = move |depth, key: &[u8]| Shape { depth, ..shape }.slot_of(key);
        // Check that some bit of the hash separates the keys. Otherwise no split would make room,
        // and the directory would keep doubling until the disk is full.
        let shares =
            |depth, entry: &Vec<u8>| slot_at(depth, decode(entry).0) == slot_at(depth, key);
        let can_split = entries.iter().all(|entry| shares(depth, entry))
            && !entries.iter().all(|entry| shares(MAX_DEPTH, entry));
        require(can_split, id, "no bit of their hash parts its keys")?;
        if depth == shape.depth {
            self.double_directory(tx, depth)?;
            shape.depth += 1;
        }

        tx.mark("index.bucket-split");
        let new_slot = slot_at(depth, key) + (1 << depth);
        let moves = |entry: &Vec<u8>| slot_at(depth + 1, decode(entry).0) == new_slot;
        let (moved, stayed): (Vec<_>, Vec<_>) = entries.into_iter().partition(moves);
        let new = self.header.next_page(tx, LAST_BUCKET, self.buckets)?;
        cells::fill(tx, id, Kind::Bucket, depth + 1, &stayed)?;
        cells::fill(tx, new, Kind::Bucket, depth + 1, &moved)?;
        let mut slots = (new_slot..1 << shape.depth).step_by(2 << depth);
        slots.try_for_each(|slot| self.set_pointer(tx, slot, new))
    }

    fn double_directory(self, tx: &mut dyn WritePages, depth: u8) -> Outcome<()> {
        tx.mark("index.directory-doubled");
        for slot in 0..1 << depth {
            let (bucket, twin) = (self.pointer(tx, slot)?, slot + (1 << depth));
            let (source, _) = self.place(tx, slot);
            if self.place(tx, slot + 1).0 != source {
                // Release each directory page once it is copied, so that the directory need not fit
                // the cache. That is safe because the transaction still holds the header page.
                tx.release(source);
            }
            let (target, _) = self.place(tx, twin);
            extend_to(tx, target)?;
            self.set_pointer(tx, twin, bucket)?;
        }
        DEPTH.set(self.header.write(tx)?, u64::from(depth) + 1);
        Ok(())
    }

    fn shape(self, tx: &mut dyn ReadPages) -> Outcome<Shape> {
        let header = self.header.read(tx)?;
        let (seed, depth) = (SEED.get(header), DEPTH.get(header) as u8);
        require(
            depth <= MAX_DEPTH,
            self.header.id,
            "its depth is impossible",
        )?;
        Ok(Shape { seed, depth })
    }

    fn bucket_of(self, tx: &mut dyn ReadPages, key: &[u8]) -> Outcome<PageId> {
        let slot = self.shape(tx)?.slot_of(key);
        self.pointer(tx, slot)
    }

    fn pointer(self, tx: &mut dyn ReadPages, slot: u64) -> Outcome<PageId> {
        let (page, field) = self.place(tx, slot);
        Ok(self.buckets.page(field.get(tx.read(page)?)))
    }

    fn set_pointer(self, tx: &mut dyn WritePages, slot: u64, bucket: PageId) -> Outcome<()> {
        let (page, field) = self.place(tx, slot);
        field.set(tx.write(page)?, bucket.number());
        Ok(())
    }

    fn place(self, tx: &dyn ReadPages, slot: u64) -> (PageId, Field) {
        let per_page = (tx.data_size() / POINTER_BYTES) as u64;
        let offset = (slot % per_page) as usize * POINTER_BYTES;
        (
            self.directory.page(1 + slot / per_page),
            Field::at(offset, POINTER_BYTES),
        )
    }
}
