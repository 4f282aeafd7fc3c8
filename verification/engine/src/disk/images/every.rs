//! Lists every image that a power loss may leave.
//!
//! It decides the effects in stages: names, sizes, growth, data, and last the fills. An effect
//! needs none of a later stage, and the earlier stages tell whether it shows in the image. One that
//! does not show is left as it is, which keeps the list close to one loss for each image.

use super::choices::{Choices, filled};
use crate::disk::effect::Change;
use crate::disk::log::Replay;
use crate::disk::{Inode, Loss};

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Names,
    Sizes,
    Growth,
    Data,
}

struct Listing<'a> {
    choices: &'a Choices<'a>,
    /// How many more subsets may be listed, and how many more losses.
    subsets_left: usize,
    losses_left: usize,
    losses: Vec<Loss>,
}

/// `None` if there are more than `subsets` subsets, or more losses than that many with each fill.
pub fn losses(choices: &Choices, subsets: usize) -> Option<Vec<Loss>> {
    let mut listing = Listing {
        choices,
        subsets_left: subsets,
        losses_left: subsets.saturating_mul(choices.fills.len()),
        losses: Vec::new(),
    };
    let nothing_lost = vec![false; choices.disk.pending.len()];
    let names = listing.open(Stage::Names, &nothing_lost, |_| true);
    choices.each_subset(&nothing_lost, &names, |is_lost| listing.with_names(is_lost))?;
    Some(listing.losses)
}

impl Listing<'_> {
    fn with_names(&mut self, is_lost: &[bool]) -> Option<()> {
        let choices = self.choices;
        let mut tree = choices.disk.medium.clone();
        for effect in (0..is_lost.len()).filter(|&i| !is_lost[i]) {
            if let change @ Change::Name(_) = choices.change(effect) {
                change.apply(&mut tree);
            }
        }
        if let Some(replay) = Replay::of(choices.disk, is_lost) {
            if !replay.missing().is_empty() {
                // Its images are those of a subset that keeps more.
                self.subsets_left = self.subsets_left.checked_sub(1)?;
                return Some(());
            }
            replay.apply(&mut tree);
        }
        let is_named = tree.named();
        let is_named = |node: Inode| is_named[node.index()];
        let shows = |effect| is_named(choices.change(effect).owner());
        let sizes = self.open(Stage::Sizes, is_lost, shows);
        choices.each_subset(is_lost, &sizes, |is_lost| {
            let overridden = overridden_growth(choices, is_lost);
            let growth = self.open(Stage::Growth, is_lost, |i| shows(i) && !overridden[i]);
            choices.each_subset(is_lost, &growth, |is_lost| {
                self.with_sizes(is_lost, is_named)
            })
        })
    }

    fn with_sizes(&mut self, is_lost: &[bool], is_named: impl Fn(Inode) -> bool) -> Option<()> {
        let choices = self.choices;
        let (ends, width) = (
            choices.visible_ends(is_lost),
            choices.disk.model.sector_bytes as u64,
        );
        let data = self.open(Stage::Data, is_lost, |effect| {
            let change = choices.change(effect);
            is_named(change.owner()) && change.sector().is_some_and(|at| at * width < ends[effect])
        });
        choices.each_subset(is_lost, &data, |is_lost| {
            let mut files = choices.files_to_fill(is_lost, &ends);
            files.retain(|&file| is_named(file));
            self.with_every_fill(&Loss::of(is_lost), &files)
        })
    }

    fn with_every_fill(&mut self, loss: &Loss, files: &[Inode]) -> Option<()> {
        let fills = &self.choices.fills;
        let mixes = fills.len().checked_pow(files.len() as u32)?;
        self.subsets_left = self.subsets_left.checked_sub(1)?;
        self.losses_left = self.losses_left.checked_sub(mixes)?;
        self.losses.extend((0..mixes).map(|mix| {
            let digits = std::iter::successors(Some(mix), |rest| Some(rest / fills.len()));
            filled(loss, files, digits.map(|digit| fills[digit % fills.len()]))
        }));
        Some(())
    }

    /// The effects of a stage that are still kept, and that show.
    fn open(&self, stage: Stage, is_lost: &[bool], shows: impl Fn(usize) -> bool) -> Vec<usize> {
        let stage_of = |effect| match self.choices.change(effect) {
            Change::Name(_) => Stage::Names,
            // In a journal, names need these.
            Change::SetSize { .. } | Change::SetMode { .. }
                if self.choices.disk.model.has_journal() =>
            {
                Stage::Names
            }
            Change::SetSize { .. } | Change::SetMode { .. } => Stage::Sizes,
            Change::Grow { .. } => Stage::Growth,
            Change::Sector(_) | Change::Zero { .. } => Stage::Data,
        };
        let effects = self.choices.effects.iter().copied();
        effects
            .filter(|&i| stage_of(i) == stage && !is_lost[i] && shows(i))
            .collect()
    }
}

/// For each effect, whether a kept resizing of its file comes after it.
fn overridden_growth(choices: &Choices, is_lost: &[bool]) -> Vec<bool> {
    let mut resized = foldhash::HashSet::default();
    let mut is_overridden = vec![false; is_lost.len()];
    for effect in (0..is_lost.len()).rev() {
        match choices.change(effect) {
            Change::SetSize { file, .. } if !is_lost[effect] => _ = resized.insert(file),
            Change::Grow { file, .. } => is_overridden[effect] = resized.contains(file),
            _ => {}
        }
    }
    is_overridden
}
