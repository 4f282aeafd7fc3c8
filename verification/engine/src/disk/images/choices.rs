//! What there is to choose in a power loss, and which choices would show in the image.

use foldhash::{HashSet, HashSetExt};

use crate::disk::dependencies::Dependencies;
use crate::disk::effect::Change;
use crate::disk::{Fill, Inode, Loss, SimDisk};

#[derive(Clone, Copy, Debug)]
pub struct ImageLimits {
    /// The most subsets of the pending effects to try at one crash point, at least 2. One that
    /// loses appended data comes once with each fill.
    pub subsets: usize,
    pub seed: u64,
}

pub struct Choices<'a> {
    pub disk: &'a SimDisk,
    pub dependencies: Dependencies,
    /// The effects that can be lost of themselves, and whose loss can make a difference.
    pub effects: Vec<usize>,
    pub fills: Vec<Fill>,
}

impl<'a> Choices<'a> {
    pub fn of(disk: &'a SimDisk, seed: u64) -> Self {
        let mut fills = vec![Fill::Zeros];
        if !disk.model.has_journal() {
            fills.push(Fill::Garbage(seed));
            fills.extend(disk.deleted.is_some().then_some(Fill::DeletedData));
        }
        Self {
            disk,
            dependencies: Dependencies::of(disk),
            effects: effects_that_matter(disk),
            fills,
        }
    }

    pub fn change(&self, effect: usize) -> &'a Change {
        &self.disk.pending[effect].change
    }

    /// Shows `see` each way to lose some of the `open` effects on top of `base`, until it gives
    /// `None`.
    ///
    /// It counts in binary, with the last effect as the lowest digit, and so skips the subsets that
    /// keep an effect and lose one that it needs.
    pub fn each_subset(
        &self,
        base: &[bool],
        open: &[usize],
        mut see: impl FnMut(&[bool]) -> Option<()>,
    ) -> Option<()> {
        let mut is_lost = base.to_vec();
        loop {
            see(&is_lost)?;
            let Some(&last_kept) = open.iter().rfind(|&&effect| !is_lost[effect]) else {
                return Some(());
            };
            is_lost[last_kept..].copy_from_slice(&base[last_kept..]);
            is_lost[last_kept] = true;
            self.dependencies.lose_dependents(&mut is_lost);
        }
    }

    /// For each effect, the offset from which its bytes are out of sight: past the file's end in
    /// the image, or cut off by a later resizing.
    pub fn visible_ends(&self, is_lost: &[bool]) -> Vec<u64> {
        let mut by_file = self.disk.sizes_after(is_lost);
        let mut ends = vec![0; is_lost.len()];
        for effect in (0..is_lost.len()).rev() {
            let end = &mut by_file[self.change(effect).owner().index()];
            if let (Change::SetSize { cut, .. }, false) = (self.change(effect), is_lost[effect]) {
                *end = (*end).min(*cut);
            }
            ends[effect] = *end;
        }
        ends
    }

    /// The files that have lost appended bytes within sight, ascending.
    pub fn files_to_fill(&self, is_lost: &[bool], visible_ends: &[u64]) -> Vec<Inode> {
        let width = self.disk.model.sector_bytes as u64;
        let mut files: Vec<Inode> = (0..is_lost.len())
            .filter_map(|i| match self.change(i) {
                Change::Sector(write) if is_lost[i] => write
                    .appends_before(visible_ends[i], width)
                    .then_some(write.file),
                _ => None,
            })
            .collect();
        files.sort_unstable();
        files.dedup();
        files
    }
}

/// The loss, with a fill for each of the files.
pub fn filled(loss: &Loss, files: &[Inode], fills: impl Iterator<Item = Fill>) -> Loss {
    let mut other_fills: Vec<(Inode, Fill)> = files.iter().copied().zip(fills).collect();
    let fill = other_fills.first().map_or(Fill::Zeros, |&(_, fill)| fill);
    other_fills.retain(|&(_, other)| other != fill);
    Loss {
        fill,
        other_fills,
        ..loss.clone()
    }
}

/// Leaves out synced effects, and writes of what the medium holds already, as long as nothing else
/// touches them.
pub fn effects_that_matter(disk: &SimDisk) -> Vec<usize> {
    let (mut resized, mut rewritten) = (HashSet::new(), HashSet::new());
    let mut matters = |change: &Change| {
        let file = change.owner();
        let (Some(index), Some(durable)) = (change.sector(), disk.medium.file(file)) else {
            resized.extend(matches!(change, Change::SetSize { .. }).then_some(file));
            return true;
        };
        let is_held = match change {
            Change::Sector(write) => {
                write.appended.is_empty()
                    && !resized.contains(&file)
                    && durable.holds(&write.sector)
            }
            Change::Zero { from, .. } => durable.is_zero_from(index, *from),
            _ => false,
        };
        let is_idle = is_held && !rewritten.contains(&(file, index));
        if !is_idle {
            rewritten.insert((file, index));
        }
        !is_idle
    };
    (0..disk.pending.len())
        .filter(|&i| matters(&disk.pending[i].change) && !disk.pending[i].is_synced)
        .collect()
}
