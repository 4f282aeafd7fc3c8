//! The smallest things that a power loss can keep or lose.

use std::ops::Range;

use rand::{RngCore, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::contents::Sector;
use super::{Contents, Entry, Fill, Inode, SimDisk, Tree};

#[derive(Clone, Debug)]
pub struct Effect {
    /// How many calls the disk had taken before the one that caused this.
    pub operation: usize,
    pub change: Change,
    /// Whether this is a rename over another file.
    pub replaces: bool,
}

/// What a loss takes of one call.
pub struct LostCall {
    /// How many calls the disk had taken before it.
    pub call: usize,
    /// The file or directory whose sync would have saved it.
    pub owner: Inode,
    pub sectors: Vec<u64>,
    /// Whether any of those sectors held appended bytes.
    pub was_appended: bool,
}

impl LostCall {
    pub(super) fn of<'a>(effects: impl Iterator<Item = &'a Effect> + Clone) -> Self {
        let first = effects
            .clone()
            .next()
            .expect("something of the call is lost");
        let sector = |effect: &Effect| match &effect.change {
            Change::Sector(write) => Some(write.sector.index),
            _ => None,
        };
        Self {
            call: first.operation,
            owner: first.change.owner(),
            sectors: effects.clone().filter_map(sector).collect(),
            was_appended: effects.clone().any(|effect| effect.change.appends()),
        }
    }
}

#[derive(Clone, Debug, Hash)]
pub enum Change {
    Sector(SectorWrite),
    /// The growth that a write past the end causes.
    Grow {
        file: Inode,
        size: u64,
    },
    SetSize {
        file: Inode,
        size: u64,
    },
    SetMode {
        node: Inode,
        mode: u32,
    },
    /// A link has no `from`, and an unlink no `to`.
    Name {
        from: Option<Entry>,
        to: Option<Entry>,
        inode: Inode,
    },
}

#[derive(Clone, Debug, Hash)]
pub struct SectorWrite {
    pub file: Inode,
    /// The whole sector, as the cache had it after the write.
    pub sector: Sector,
    /// The bytes of the sector that the write added to the file.
    pub appended: Range<usize>,
}

impl Change {
    pub fn apply(&self, tree: &mut Tree) {
        match self {
            Self::Sector(write) => tree.file_mut(write.file).put(write.sector.clone()),
            Self::Grow { file, size } => tree.file_mut(*file).grow(*size),
            Self::SetSize { file, size } => tree.file_mut(*file).set_size(*size),
            Self::SetMode { node, mode } => tree.set_mode(*node, *mode),
            Self::Name { from, to, inode } => {
                if let Some(from) = from
                    .as_ref()
                    .filter(|from| tree.lookup(from) == Some(*inode))
                {
                    tree.directory_mut(from.directory).remove(&from.name);
                }
                if let Some(to) = to {
                    tree.directory_mut(to.directory)
                        .insert(to.name.clone(), *inode);
                }
            }
        }
    }

    /// Whether this is a sector with bytes that its file did not have before.
    pub fn appends(&self) -> bool {
        matches!(self, Self::Sector(write) if !write.appended.is_empty())
    }

    /// The name that this makes, or else the one that it removes.
    pub fn entry(&self) -> Option<&Entry> {
        match self {
            Self::Name { from, to, .. } => to.as_ref().or(from.as_ref()),
            _ => None,
        }
    }

    /// The file or directory whose sync makes this durable.
    pub fn owner(&self) -> Inode {
        match self {
            Self::Sector(SectorWrite { file, .. })
            | Self::Grow { file, .. }
            | Self::SetSize { file, .. } => *file,
            Self::SetMode { node, .. } => *node,
            Self::Name { .. } => self.entry().expect("a name comes or goes").directory,
        }
    }
}

impl SectorWrite {
    /// Where in the file the appended bytes begin, if there are any.
    pub fn appended_at(&self, sector_bytes: usize) -> Option<u64> {
        let offset = self.sector.index * sector_bytes as u64 + self.appended.start as u64;
        (!self.appended.is_empty()).then_some(offset)
    }

    /// The data never arrived, so appended bytes show whatever the disk held there.
    pub fn apply_lost(&self, tree: &mut Tree, fill: Fill, deleted: Option<&Contents>) {
        if self.appended.is_empty() || fill == Fill::Zeros {
            return;
        }
        let contents = tree.file_mut(self.file);
        let index = self.sector.index;
        let offset = index * contents.sector_bytes() as u64 + self.appended.start as u64;
        contents.put(contents.edited(index, |bytes| {
            let bytes = &mut bytes[self.appended.clone()];
            match (fill, deleted) {
                (Fill::Garbage(seed), _) => {
                    Pcg64Mcg::seed_from_u64(seed ^ offset).fill_bytes(bytes)
                }
                (Fill::DeletedData, Some(deleted)) => deleted.read(offset, bytes),
                _ => {}
            }
        }));
    }
}

pub fn sectors_written(file: Inode, old: &Contents, offset: u64, bytes: &[u8]) -> Vec<SectorWrite> {
    let (width, end) = (old.sector_bytes() as u64, offset + bytes.len() as u64);
    let write = |index: u64| {
        let start = index * width;
        let (from, to) = (offset.max(start), end.min(start + width));
        let within = |at: u64| (at - start) as usize;
        let source = &bytes[(from - offset) as usize..(to - offset) as usize];
        let sector = if to - from == width {
            Sector::new(index, source)
        } else {
            old.edited(index, |s| {
                s[within(from)..within(to)].copy_from_slice(source)
            })
        };
        SectorWrite {
            file,
            sector,
            appended: within(old.size().clamp(from, to))..within(to),
        }
    };
    (offset / width..end.div_ceil(width)).map(write).collect()
}

/// Names lost effects that came of one call.
pub fn describe(disk: &SimDisk, effects: &[&Effect]) -> String {
    let mut parts = Vec::new();
    let mut sectors: Vec<u64> = Vec::new();
    for effect in effects {
        let path = disk.path(effect.change.owner());
        match &effect.change {
            Change::Sector(write) => sectors.push(write.sector.index),
            Change::Grow { size, .. } => {
                parts.push(format!("the growth of {path} to {size} bytes"))
            }
            Change::SetSize { size, .. } => {
                parts.push(format!("the resizing of {path} to {size} bytes"))
            }
            Change::SetMode { mode, .. } => {
                parts.push(format!("the change of {path} to mode {mode:o}"))
            }
            Change::Name { from, to, .. } => {
                let [from, to] = [from, to].map(|e| e.as_ref().map(|e| disk.entry_path(e)));
                parts.push(match (from, to) {
                    (Some(from), Some(to)) => format!("the rename of {from} to {to}"),
                    (Some(from), None) => format!("the removal of {from}"),
                    (None, to) => format!("the creation of {}", to.unwrap_or_default()),
                });
            }
        }
    }
    if !sectors.is_empty() {
        let path = disk.path(effects[0].change.owner());
        parts.insert(0, format!("{} of a write to {path}", sector_list(&sectors)));
    }
    parts.join(", and ")
}

/// Such as "sectors 3-4, 17".
pub fn sector_list(sectors: &[u64]) -> String {
    let runs: Vec<String> = (sectors.chunk_by(|a, b| a + 1 == *b))
        .map(|run| match run {
            [first, .., last] => format!("{first}-{last}"),
            _ => run[0].to_string(),
        })
        .collect();
    let plural = if sectors.len() == 1 { "" } else { "s" };
    format!("sector{plural} {}", runs.join(", "))
}
