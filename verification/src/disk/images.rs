//! Which of the images that a power loss may leave get looked at.

use std::collections::BTreeMap;

use foldhash::{HashSet, HashSetExt};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::effect::{Change, Effect};
use super::{Fill, Loss, SimDisk, fingerprint};

#[derive(Clone, Copy, Debug)]
pub struct ImageLimits {
    /// The most subsets of the pending effects to try at one crash point, at least 2.
    pub subsets: usize,
    pub seed: u64,
}

pub struct Images {
    pub losses: Vec<Loss>,
    /// Whether every subset is among them.
    pub is_complete: bool,
}

impl Images {
    /// Every subset of the pending effects if they fit the limit. Otherwise none and all, then
    /// prefixes, drop-one and keep-one, then seeded samples. Where appended data is lost, a
    /// subset comes once with each fill.
    pub fn of(disk: &SimDisk, limits: ImageLimits) -> Self {
        let mut fills = vec![Fill::Zeros, Fill::Garbage(limits.seed)];
        fills.extend(disk.deleted.is_some().then_some(Fill::DeletedData));
        Self::all_or(disk, limits, &fills, |effects| {
            some_subsets(effects, limits)
        })
    }

    /// Like [`Images::of`], for programs that leave far more pending than the limit can cover:
    /// samples lose whole files and whole calls as well as single effects, and a file may also
    /// end in the middle of an append. The first of the losses make a fair sample of all.
    pub fn varied(disk: &SimDisk, limits: ImageLimits) -> Self {
        let fills = [Fill::Zeros, Fill::Garbage(limits.seed), Fill::Nothing];
        let fills = &fills[..if disk.model.journaled { 1 } else { 3 }];
        Self::all_or(disk, limits, fills, |effects| {
            subsets_of_every_grain(disk, effects, limits)
        })
    }

    /// How many pending effects there are to take subsets of.
    pub fn effects(disk: &SimDisk) -> usize {
        effects_that_matter(disk).len()
    }

    fn all_or(
        disk: &SimDisk,
        limits: ImageLimits,
        fills: &[Fill],
        sample: impl FnOnce(&[usize]) -> Vec<Vec<usize>>,
    ) -> Self {
        let effects = effects_that_matter(disk);
        let is_complete = effects.len() < 32 && 1 << effects.len() <= limits.subsets;
        let subsets = if is_complete {
            all_subsets(&effects)
        } else {
            sample(&effects)
        };
        Self {
            losses: with_fills(disk, subsets, fills),
            is_complete,
        }
    }
}

/// Each subset with the first fill, and with the others too if it loses appended data.
fn with_fills(disk: &SimDisk, subsets: Vec<Vec<usize>>, fills: &[Fill]) -> Vec<Loss> {
    let mut losses = Vec::new();
    for lost in subsets {
        let shows_fill = lost.iter().any(|&i| disk.pending[i].change.appends());
        let fills = if shows_fill { fills } else { &fills[..1] };
        losses.extend(fills.iter().map(|&fill| Loss {
            lost: lost.clone(),
            fill,
        }));
    }
    losses
}

/// Leaves out writes of what the medium holds already, as long as nothing else touches them.
fn effects_that_matter(disk: &SimDisk) -> Vec<usize> {
    let (mut resized, mut rewritten) = (HashSet::new(), HashSet::new());
    let mut matters = |change: &Change| match change {
        Change::Sector(write) => {
            let place = (write.file, write.sector.index);
            let is_idle = write.appended.is_empty()
                && !resized.contains(&write.file)
                && !rewritten.contains(&place)
                && disk
                    .medium
                    .file(write.file)
                    .is_some_and(|file| file.holds(&write.sector));
            if !is_idle {
                rewritten.insert(place);
            }
            !is_idle
        }
        Change::SetSize { file, .. } => {
            resized.insert(*file);
            true
        }
        Change::Grow { .. } | Change::SetMode { .. } | Change::Name { .. } => true,
    };
    (0..disk.pending.len())
        .filter(|&i| matters(&disk.pending[i].change))
        .collect()
}

fn pick(effects: &[usize], mut is_lost: impl FnMut(usize) -> bool) -> Vec<usize> {
    (0..effects.len())
        .filter(|&i| is_lost(i))
        .map(|i| effects[i])
        .collect()
}

fn all_subsets(effects: &[usize]) -> Vec<Vec<usize>> {
    (0..1_usize << effects.len())
        .map(|bits| pick(effects, |i| bits >> i & 1 == 1))
        .collect()
}

/// Takes turns between subsets of whole files, of whole calls and of single effects.
fn subsets_of_every_grain(
    disk: &SimDisk,
    effects: &[usize],
    limits: ImageLimits,
) -> Vec<Vec<usize>> {
    let by_file = |effect: &Effect| (effect.change.owner(), effect.change.appends());
    let grains = [
        grouped(effects, |i| by_file(&disk.pending[i])),
        grouped(effects, |i| disk.pending[i].operation),
        grouped(effects, |i| i),
    ];
    let samples = grains.each_ref().map(|groups| {
        let all: Vec<usize> = (0..groups.len()).collect();
        some_subsets(&all, limits)
    });
    let mut seen = HashSet::new();
    (0..limits.subsets)
        .flat_map(|turn| (grains.iter().zip(&samples)).map(move |(g, s)| (g, &s[turn])))
        .map(|(groups, chosen)| {
            let mut lost: Vec<usize> = chosen.iter().flat_map(|&g| &groups[g]).copied().collect();
            lost.sort_unstable();
            lost
        })
        .filter(|lost| seen.insert(fingerprint(lost)))
        .take(limits.subsets)
        .collect()
}

fn grouped<K: Ord>(effects: &[usize], key: impl Fn(usize) -> K) -> Vec<Vec<usize>> {
    let mut groups: BTreeMap<K, Vec<usize>> = BTreeMap::new();
    for &effect in effects {
        groups.entry(key(effect)).or_default().push(effect);
    }
    groups.into_values().collect()
}

fn some_subsets(effects: &[usize], limits: ImageLimits) -> Vec<Vec<usize>> {
    let mut random = Pcg64Mcg::seed_from_u64(limits.seed);
    let mut subsets = vec![Vec::new(), effects.to_vec()];
    let room = limits.subsets.saturating_sub(subsets.len());

    let mut pivots: Vec<usize> = (0..effects.len()).collect();
    pivots.shuffle(&mut random);
    let shapes: [fn(usize, usize) -> bool; 3] = [
        |i, pivot| i == pivot,
        |i, pivot| i != pivot,
        |i, pivot| i > pivot,
    ];
    let shaped = pivots
        .iter()
        .flat_map(|&pivot| shapes.map(|shape| (shape, pivot)));
    for (is_lost, pivot) in shaped.take(room - room / 4) {
        subsets.push(pick(effects, |i| is_lost(i, pivot)));
    }
    while subsets.len() < limits.subsets {
        let odds = random.random_range(0.1..0.9);
        subsets.push(pick(effects, |_| random.random_bool(odds)));
    }
    subsets
}

/// Shrinks a loss that `fails` until no effect can be spared, and to zeros if they will do.
pub fn fewest_losses(Loss { lost, fill }: Loss, mut fails: impl FnMut(&Loss) -> bool) -> Loss {
    let lost = fewest(lost, |lost| {
        let lost = lost.to_vec();
        fails(&Loss { lost, fill })
    });
    let zeros = Loss {
        lost,
        fill: Fill::Zeros,
    };
    if fill == Fill::Zeros || fails(&zeros) {
        zeros
    } else {
        Loss { fill, ..zeros }
    }
}

/// Drops ever smaller runs of items from a list that `fails`, until none can be spared.
pub fn fewest<T: Clone>(mut items: Vec<T>, mut fails: impl FnMut(&[T]) -> bool) -> Vec<T> {
    let mut chunk = items.len().max(1);
    loop {
        let (mut start, before) = (0, items.len());
        while start < items.len() {
            let mut fewer = items.clone();
            fewer.drain(start..(start + chunk).min(items.len()));
            if fails(&fewer) {
                items = fewer;
            } else {
                start += chunk;
            }
        }
        if chunk == 1 && items.len() == before {
            return items;
        }
        chunk = chunk.div_ceil(2);
    }
}
