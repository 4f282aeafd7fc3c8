//! The simulated disk: the worst that POSIX allows.
//!
//! It keeps the kernel's *cache*, which is what programs see, apart from the *medium*, which is
//! what survives. Each operation changes the cache at once and leaves *effects* pending: one for
//! each sector written, one for a change of size, one for a change of name.
//!
//! - A kill loses nothing here. A power loss loses any subset of the pending effects.
//! - A sector is written whole or not at all. Where a file grew and the data was lost, it holds
//!   zeros, garbage, or what a deleted file held.
//! - Syncing a file makes its sectors and size durable, but not its name. Syncing a directory
//!   makes its names durable. A rename is atomic, and belongs to the destination's directory.
//! - A failed sync may drop the sectors for good, while the cache still shows them.
//!
//! A `journaled` disk is milder, as [`journal`] tells.
//!
//! A clone shares everything that it does not change, so snapshots are cheap.

mod contents;
mod effect;
mod fingerprint;
mod images;
mod journal;
mod op;
mod sync;
mod tree;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use contents::Contents;
use effect::{Change, Effect};
pub use effect::{LostCall, sector_list};
use fingerprint::Fingerprinter;
pub use fingerprint::{Fingerprint, fingerprint};
pub use images::{ImageLimits, Images, fewest, fewest_losses};
pub use op::{Op, SyncKind};
pub use tree::{Entry, Inode, Node, Tree, usual_mode};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DiskModel {
    pub sector_bytes: usize,
    /// Whether a deleted file's contents may show through in a grown one.
    pub shows_deleted_data: bool,
    /// Whether changes of name and size arrive in order, as on ext4.
    pub journaled: bool,
}

/// What a grown file holds where its data was lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fill {
    #[default]
    Zeros,
    Garbage(u64),
    DeletedData,
    /// The file ends where the first lost sector begins.
    Nothing,
}

/// One way for the power to fail.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Loss {
    /// Indices of pending effects, ascending.
    pub lost: Vec<usize>,
    pub fill: Fill,
}

#[derive(Clone, Debug)]
pub struct SimDisk {
    model: DiskModel,
    cache: Tree,
    medium: Tree,
    pending: Vec<Effect>,
    /// The file that last lost its name.
    deleted: Option<Contents>,
    /// By inode: each node's latest path, for reports.
    paths: Arc<Vec<Option<Arc<str>>>>,
    operations: usize,
}

impl SimDisk {
    /// An empty root directory.
    pub fn new(model: DiskModel) -> Self {
        Self {
            model,
            cache: Tree::new(),
            medium: Tree::new(),
            pending: Vec::new(),
            deleted: None,
            paths: Arc::default(),
            operations: 0,
        }
    }

    pub fn cache(&self) -> &Tree {
        &self.cache
    }

    pub fn medium(&self) -> &Tree {
        &self.medium
    }

    /// The node's latest path, from the root and without a leading slash.
    pub fn path(&self, inode: Inode) -> &str {
        self.known_path(inode).unwrap_or(".")
    }

    /// Tells states apart that any crash, now or later, could.
    pub fn fingerprint(&self) -> Fingerprint {
        if self.pending.is_empty() && self.cache == self.medium {
            return fingerprint(&self.medium.fingerprint());
        }
        let changes: Vec<&Change> = self.pending.iter().map(|effect| &effect.change).collect();
        fingerprint(&(&self.cache, &self.medium, changes, &self.deleted))
    }

    /// An empty file or directory that has no name yet. It never shows without its `mode`, which
    /// is the permission bits that the umask left.
    pub fn new_node(&mut self, is_directory: bool, mode: u32) -> Inode {
        let node = if is_directory {
            Node::Directory(Arc::default())
        } else {
            Node::File(Contents::new(self.model.sector_bytes))
        };
        let inode = self.cache.unused_inode().max(self.medium.unused_inode());
        self.cache.insert(inode, node.clone(), mode);
        self.medium.insert(inode, node, mode);
        inode
    }

    /// Carries out a call that the cache allows: its nodes and names must exist.
    pub fn apply(&mut self, op: &Op) {
        match op {
            Op::Link(entry, inode) => self.rename(None, Some(entry), *inode),
            Op::Unlink(entry) => self.rename(Some(entry), None, self.named(entry)),
            Op::Rename(from, to) => self.rename(Some(from), Some(to), self.named(from)),
            Op::Write {
                file,
                offset,
                bytes,
            } => self.write(*file, *offset, bytes),
            &Op::SetSize { file, size } => self.change(Change::SetSize { file, size }),
            Op::Allocate {
                file,
                range,
                keeps_size,
            } => {
                let (file, size) = (*file, range.end);
                if !keeps_size && self.cache.file(file).is_some_and(|old| old.size() < size) {
                    self.change(Change::SetSize { file, size });
                }
            }
            &Op::SetMode { node, mode } => self.change(Change::SetMode { node, mode }),
            Op::Sync(inode) => self.sync(Some(*inode), SyncKind::Full, self.operations),
            Op::SyncEarlier {
                node,
                kind,
                overtaken_by,
            } => self.sync(*node, *kind, self.operations - overtaken_by),
            Op::SyncRange { file, kind, range } => self.sync_range(*file, *kind, range),
            Op::Evict(file) => *self.cache.file_mut(*file) = self.after_eviction(*file),
            Op::DropUnsynced(inode) => {
                let is_dropped = |c: &Change| matches!(c, Change::Sector(s) if s.file == *inode);
                self.pending.retain(|effect| !is_dropped(&effect.change));
            }
        }
        self.operations += 1;
    }

    /// Whether the cache shows bytes of the file that [`Op::Evict`] would take away.
    pub fn shows_dropped_data(&self, file: Inode) -> bool {
        (self.cache.file(file)).is_some_and(|cached| *cached != self.after_eviction(file))
    }

    /// The loss of every pending effect.
    pub fn total_loss(&self) -> Loss {
        Loss {
            lost: (0..self.pending.len()).collect(),
            fill: Fill::Zeros,
        }
    }

    /// The disk as it is found after the power has failed.
    pub fn after_power_loss(&self, loss: &Loss) -> Self {
        let ordered = (self.model.journaled).then(|| journal::in_order(&self.pending, loss));
        let loss = ordered.as_ref().unwrap_or(loss);
        let mut medium = self.medium.clone();
        let mut kept_old_blocks = BTreeSet::new();
        let mut ends: BTreeMap<Inode, u64> = BTreeMap::new();
        for (index, effect) in self.pending.iter().enumerate() {
            let is_lost = loss.lost.binary_search(&index).is_ok();
            match (&effect.change, is_lost) {
                (Change::Grow { file, size }, false) => {
                    let end = ends.get(file).unwrap_or(size);
                    medium.file_mut(*file).grow(*size.min(end));
                }
                (change @ Change::SetSize { file, .. }, false) => {
                    ends.remove(file);
                    change.apply(&mut medium);
                }
                (change, false) => change.apply(&mut medium),
                (Change::SetSize { file, .. }, true) => drop(kept_old_blocks.insert(*file)),
                (Change::Sector(write), true) if loss.fill == Fill::Nothing => {
                    if let Some(start) = write.appended_at(self.model.sector_bytes) {
                        ends.entry(write.file).or_insert(start);
                    }
                }
                (Change::Sector(write), true) if !kept_old_blocks.contains(&write.file) => {
                    write.apply_lost(&mut medium, loss.fill, self.deleted.as_ref());
                }
                (_, true) => {}
            }
        }
        medium.tidy();
        Self {
            cache: medium.clone(),
            medium,
            pending: Vec::new(),
            deleted: None,
            paths: Arc::clone(&self.paths),
            ..*self
        }
    }

    /// What the loss takes, in words, one line for the effects of each call.
    pub fn describe(&self, loss: &Loss) -> Vec<String> {
        let lost: Vec<&Effect> = loss
            .lost
            .iter()
            .flat_map(|&i| self.pending.get(i))
            .collect();
        (lost.chunk_by(|a, b| a.operation == b.operation))
            .map(|effects| effect::describe(self, effects))
            .collect()
    }

    /// The calls that the loss takes effects of, oldest first.
    pub fn lost_calls(&self, loss: &Loss) -> Vec<LostCall> {
        (loss.lost)
            .chunk_by(|&a, &b| self.pending[a].operation == self.pending[b].operation)
            .map(|indices| LostCall::of(indices.iter().map(|&i| &self.pending[i])))
            .collect()
    }

    /// How many calls the disk has taken.
    pub fn calls(&self) -> usize {
        self.operations
    }

    pub fn model(&self) -> DiskModel {
        self.model
    }

    pub fn entry_path(&self, entry: &Entry) -> String {
        let name = entry.name.to_string_lossy();
        match self.known_path(entry.directory) {
            Some(directory) => [directory, "/", &name].concat(),
            None => name.into_owned(),
        }
    }

    fn after_eviction(&self, file: Inode) -> Contents {
        let mut tree = self.medium.clone();
        for effect in self.pending.iter().filter(|e| e.change.owner() == file) {
            effect.change.apply(&mut tree);
        }
        tree.file(file).expect("the file exists").clone()
    }

    fn known_path(&self, inode: Inode) -> Option<&str> {
        self.paths.get(inode.index())?.as_deref()
    }

    fn named(&self, entry: &Entry) -> Inode {
        self.cache.lookup(entry).expect("the name exists")
    }

    fn change(&mut self, change: Change) {
        let replaces = matches!(&change, Change::Name { from: Some(_), to: Some(to), .. }
            if self.cache.lookup(to).is_some());
        change.apply(&mut self.cache);
        self.pending.push(Effect {
            operation: self.operations,
            change,
            replaces,
        });
    }

    fn rename(&mut self, from: Option<&Entry>, to: Option<&Entry>, inode: Inode) {
        let unnamed = to.map_or(Some(inode), |to| self.cache.lookup(to));
        if self.model.shows_deleted_data
            && let Some(contents) = unnamed.and_then(|inode| self.cache.file(inode))
        {
            self.deleted = Some(contents.clone());
        }
        if let Some(to) = to {
            let path = self.entry_path(to).into();
            let paths = Arc::make_mut(&mut self.paths);
            paths.resize(paths.len().max(inode.index() + 1), None);
            paths[inode.index()] = Some(path);
        }
        let (from, to) = (from.cloned(), to.cloned());
        self.change(Change::Name { from, to, inode });
    }

    fn write(&mut self, file: Inode, offset: u64, bytes: &[u8]) {
        let contents = self.cache.file(file).expect("the file exists");
        let (old_size, size) = (contents.size(), offset + bytes.len() as u64);
        let sectors = effect::sectors_written(file, contents, offset, bytes);
        self.pending.reserve(sectors.len() + 1);
        for sector in sectors {
            self.change(Change::Sector(sector));
        }
        if size > old_size && !bytes.is_empty() {
            self.change(Change::Grow { file, size });
        }
    }
}

#[cfg(test)]
mod tests;
