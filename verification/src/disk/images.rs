//! Which of the images that a power loss may leave get looked at.

use std::collections::HashSet;

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::effect::Change;
use super::{Fill, Loss, SimDisk};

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
        let effects = effects_that_matter(disk);
        let is_complete = effects.len() < 32 && 1 << effects.len() <= limits.subsets;
        let subsets = if is_complete {
            let is_lost = |bits: usize| move |i: usize| bits >> i & 1 == 1;
            (0..1 << effects.len())
                .map(|bits| pick(&effects, is_lost(bits)))
                .collect()
        } else {
            some_subsets(&effects, limits)
        };

        let mut losses = Vec::new();
        for lost in subsets {
            let appended = |&i: &usize| matches!(&disk.pending[i].change, Change::Sector(s) if !s.appended.is_empty());
            let mut fills = vec![Fill::Zeros];
            if lost.iter().any(appended) {
                fills.push(Fill::Garbage(limits.seed));
                fills.extend(disk.deleted.is_some().then_some(Fill::DeletedData));
            }
            losses.extend(fills.into_iter().map(|fill| Loss {
                lost: lost.clone(),
                fill,
            }));
        }
        Self {
            losses,
            is_complete,
        }
    }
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
        Change::Grow { .. } | Change::Name { .. } => true,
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
pub fn fewest_losses(mut loss: Loss, mut fails: impl FnMut(&Loss) -> bool) -> Loss {
    let mut attempt = |loss: &mut Loss, smaller: Loss| {
        let is_better = smaller != *loss && fails(&smaller);
        if is_better {
            *loss = smaller;
        }
        is_better
    };
    let mut chunk = loss.lost.len().max(1);
    loop {
        let (mut start, before) = (0, loss.lost.len());
        while start < loss.lost.len() {
            let mut smaller = loss.clone();
            smaller
                .lost
                .drain(start..(start + chunk).min(loss.lost.len()));
            if !attempt(&mut loss, smaller) {
                start += chunk;
            }
        }
        if chunk == 1 && loss.lost.len() == before {
            break;
        }
        chunk = chunk.div_ceil(2);
    }
    let zeros = Loss {
        fill: Fill::Zeros,
        ..loss.clone()
    };
    attempt(&mut loss, zeros);
    loss
}
