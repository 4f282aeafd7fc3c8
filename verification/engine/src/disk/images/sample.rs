//! Samples the images of a power loss, where there are too many to list.
//!
//! One call among a thousand sectors should still be lost early. So the effects are grouped at
//! three grains, which take turns: by file, by call and one by one. Each grain loses one group,
//! keeps one group, keeps a prefix or loses groups at random.

use foldhash::{HashSet, HashSetExt};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::choices::{Choices, ImageLimits, filled};
use crate::disk::{Loss, fingerprint};

pub fn losses(choices: &Choices, limits: ImageLimits) -> Vec<Loss> {
    let mut random = Pcg64Mcg::seed_from_u64(limits.seed);
    let mut seen = HashSet::new();
    let subsets: Vec<Vec<bool>> = subsets(choices, limits.subsets, &mut random)
        .filter(|is_lost| seen.insert(fingerprint(is_lost)))
        .take(limits.subsets)
        .collect();
    let mut losses = Vec::new();
    for is_lost in subsets {
        let loss = Loss::of(&is_lost);
        let files = choices.files_to_fill(&is_lost, &choices.visible_ends(&is_lost));
        let fills = if files.is_empty() {
            &choices.fills[..1]
        } else {
            &choices.fills
        };
        losses.extend(fills.iter().map(|&fill| Loss {
            fill,
            ..loss.clone()
        }));
        if files.len() > 1 {
            let any_fill = || *fills.choose(&mut random).expect("zeros are a fill");
            let mixed = filled(&loss, &files, std::iter::repeat_with(any_fill));
            losses.extend((!mixed.other_fills.is_empty()).then_some(mixed));
        }
    }
    losses
}

/// Nothing and everything, then `turns` turns of each grain.
fn subsets(
    choices: &Choices,
    turns: usize,
    random: &mut Pcg64Mcg,
) -> impl Iterator<Item = Vec<bool>> {
    let count = choices.disk.pending.len();
    let heights = choices.dependencies.heights(count);
    let grains = [
        Grain::new(choices, random, |i| {
            let change = choices.change(i);
            (change.owner(), !change.is_data(), change.appends())
        }),
        Grain::new(choices, random, |i| {
            (
                choices.disk.pending[i].operation,
                !choices.change(i).is_data(),
            )
        }),
        Grain::new(choices, random, |i| i),
    ];
    let turns = (0..turns).flat_map(|turn| (0..3).map(move |grain| (turn, grain)));
    let chosen = turns
        .filter_map(move |(turn, grain)| grains[grain].subset(choices, &heights, turn, random));
    [vec![false; count], vec![true; count]]
        .into_iter()
        .chain(chosen)
}

struct Grain {
    groups: Vec<Vec<usize>>,
    /// The groups, in the order in which they are singled out.
    pivots: Vec<usize>,
}

impl Grain {
    fn new<K: Ord>(choices: &Choices, random: &mut Pcg64Mcg, key: impl Fn(usize) -> K) -> Self {
        let mut effects = choices.effects.clone();
        effects.sort_by_key(|&effect| key(effect));
        let groups: Vec<Vec<usize>> = (effects.chunk_by(|&a, &b| key(a) == key(b)))
            .map(Vec::from)
            .collect();
        let mut pivots: Vec<usize> = (0..groups.len()).collect();
        pivots.shuffle(random);
        Self { groups, pivots }
    }

    /// `None` once so many turns have passed that few subsets can be new.
    fn subset(
        &self,
        choices: &Choices,
        heights: &[usize],
        turn: usize,
        random: &mut Pcg64Mcg,
    ) -> Option<Vec<bool>> {
        if turn >= 4 << self.groups.len().min(24) {
            return None;
        }
        let mut is_lost = vec![false; heights.len()];
        let mut lose = |group: &[usize]| group.iter().for_each(|&effect| is_lost[effect] = true);
        match (turn % 4, self.pivots.get(turn / 4)) {
            (0, Some(&pivot)) => lose(&self.groups[pivot]),
            (1, Some(&pivot)) => {
                let mut is_spare = vec![true; heights.len()];
                self.groups[pivot]
                    .iter()
                    .for_each(|&effect| is_spare[effect] = false);
                choices.dependencies.keep_needs(&mut is_spare);
                choices
                    .effects
                    .iter()
                    .for_each(|&effect| is_lost[effect] = is_spare[effect]);
            }
            (2, Some(&pivot)) => self.groups[pivot + 1..]
                .iter()
                .for_each(|group| lose(group)),
            _ => {
                let odds: f64 = random.random_range(0.1..0.9);
                for group in &self.groups {
                    // At even odds a long chain would nearly always break at its start.
                    let height = group.iter().map(|&effect| heights[effect]).min();
                    if random.random_bool(odds / (1 + height.unwrap_or(0)) as f64) {
                        lose(group);
                    }
                }
            }
        }
        choices.dependencies.lose_dependents(&mut is_lost);
        Some(is_lost)
    }
}
