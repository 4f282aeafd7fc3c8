//! Which of the pending effects a sync makes durable.

use std::ops::Range;

use super::effect::Change;
use super::{Entry, Inode, SimDisk, SyncKind, journal};

impl SimDisk {
    /// Makes durable what the first `calls` calls did to a node, or to all of them.
    pub(super) fn sync(&mut self, node: Option<Inode>, kind: SyncKind, calls: usize) {
        // A rename into this directory takes along whatever gave the file its old name. So does a
        // name that a file gets back take the rename that had removed it.
        let mut sources: Vec<&Entry> = Vec::new();
        let mut given: Vec<(&Entry, Inode)> = Vec::new();
        let mut is_durable = vec![false; self.pending.len()];
        let covered = self.pending.partition_point(|e| e.operation < calls);
        for (index, effect) in self.pending[..covered].iter().enumerate().rev() {
            if matches!(effect.change, Change::SetMode { .. }) && kind == SyncKind::Data {
                continue;
            }
            is_durable[index] = node.is_none_or(|node| effect.change.owner() == node)
                || (effect.change.entry()).is_some_and(|entry| sources.contains(&entry));
            if let Change::Name {
                from,
                to: Some(to),
                inode,
            } = &effect.change
            {
                is_durable[index] |= (from.iter()).any(|from| given.contains(&(from, *inode)));
                if is_durable[index] {
                    sources.extend(from);
                    given.push((to, *inode));
                }
            }
        }
        self.make_durable(is_durable, node, calls);
    }

    pub(super) fn sync_range(&mut self, file: Inode, kind: SyncKind, range: &Range<u64>) {
        let width = self.model.sector_bytes as u64;
        let sectors = range.start / width..range.end.div_ceil(width);
        // Sectors that were cut off must go before the cut does, or they could come back.
        let mut cut = u64::MAX;
        let mut is_durable = vec![false; self.pending.len()];
        for (index, effect) in self.pending.iter().enumerate().rev() {
            is_durable[index] = match &effect.change {
                change if change.owner() != file => false,
                Change::Sector(write) => {
                    let at = write.sector.index;
                    sectors.contains(&at) || (at + 1) * width > cut
                }
                Change::SetSize { size, .. } => {
                    cut = cut.min(*size);
                    true
                }
                Change::SetMode { .. } => kind == SyncKind::Full,
                Change::Grow { .. } | Change::Name { .. } => true,
            };
        }
        self.make_durable(is_durable, Some(file), self.operations);
    }

    fn make_durable(&mut self, mut is_durable: Vec<bool>, synced: Option<Inode>, calls: usize) {
        if let Some(synced) = synced.filter(|_| self.model.journaled) {
            let covered = self.pending.partition_point(|e| e.operation < calls);
            journal::commit(&self.pending[..covered], synced, &mut is_durable);
        }
        let mut is_durable = is_durable.into_iter();
        for effect in (self.pending).extract_if(.., |_| is_durable.next() == Some(true)) {
            effect.change.apply(&mut self.medium);
        }
    }
}
