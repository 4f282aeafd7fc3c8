//! The milder disk: what ext4 adds to POSIX when it is mounted with its defaults.
//!
//! - Changes of name and size share one journal, so a power loss keeps a prefix of them.
//! - A sync commits the journal up to the last change that touches the synced node. So syncing a
//!   new file makes its name durable.
//! - A file grows only over data that has arrived, so it may end early but never holds garbage.
//! - A rename over another file waits for the renamed file's data (`auto_da_alloc`).
//!
//! Overwritten sectors still arrive in any order.

use std::collections::BTreeSet;

use super::effect::{Change, Effect};
use super::{Fill, Inode, Loss};

/// The nearest loss that the journal allows.
pub fn in_order(pending: &[Effect], loss: &Loss) -> Loss {
    let mut is_lost = vec![false; pending.len()];
    let mut journal_has_ended = false;
    let mut lost_blocks = BTreeSet::new();
    for (index, effect) in pending.iter().enumerate() {
        let is_chosen = loss.lost.binary_search(&index).is_ok();
        is_lost[index] = match &effect.change {
            Change::Sector(write) => is_chosen || lost_blocks.contains(&write.file),
            // Growth enters the journal only when its data is written back, which may be late.
            Change::Grow { .. } => is_chosen || journal_has_ended,
            Change::SetSize { .. } | Change::SetMode { .. } | Change::Name { .. } => {
                journal_has_ended |= is_chosen;
                journal_has_ended
            }
        };
        if let Change::SetSize { file, .. } = effect.change
            && is_lost[index]
        {
            lost_blocks.insert(file);
        }
    }
    let mut is_kept: Vec<bool> = is_lost.iter().map(|is_lost| !is_lost).collect();
    keep_replacing_files(pending, &mut is_kept);
    Loss {
        lost: (0..pending.len()).filter(|&i| !is_kept[i]).collect(),
        fill: Fill::Nothing,
    }
}

/// Adds to what a sync makes durable all that the journal takes along.
pub fn commit(pending: &[Effect], synced: Inode, is_durable: &mut [bool]) {
    let needs_journal = |&index: &usize| match pending[index].change {
        Change::Sector(_) => false,
        Change::Name { inode, .. } if inode == synced => true,
        _ => is_durable[index],
    };
    let Some(last) = (0..pending.len()).rfind(needs_journal) else {
        return;
    };
    for (effect, is_durable) in pending[..=last].iter().zip(&mut *is_durable) {
        *is_durable |= matches!(
            effect.change,
            Change::SetSize { .. } | Change::SetMode { .. } | Change::Name { .. }
        );
    }
    keep_replacing_files(pending, is_durable);

    // What came before a file's resizing must not be applied after it.
    let mut resized = BTreeSet::new();
    for (effect, is_durable) in pending.iter().zip(is_durable).rev() {
        *is_durable |= resized.contains(&effect.change.owner());
        if let Change::SetSize { file, .. } = effect.change
            && *is_durable
        {
            resized.insert(file);
        }
    }
}

fn keep_replacing_files(pending: &[Effect], is_kept: &mut [bool]) {
    let mut replacing = BTreeSet::new();
    for (effect, is_kept) in pending.iter().zip(is_kept).rev() {
        match effect.change {
            Change::Name { inode, .. } if effect.replaces && *is_kept => {
                _ = replacing.insert(inode)
            }
            Change::Name { .. } => {}
            _ => *is_kept |= replacing.contains(&effect.change.owner()),
        }
    }
}
