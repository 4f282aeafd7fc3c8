//! Picks the crash images of a recording.
//!
//! Between two syncs the pending effects only pile up, so every image of an earlier point is also
//! one of the last point before the sync. Subsets are therefore taken only there, and before
//! output that changes what is expected. Every other point gives the one image that loses nothing.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::search::{Crash, Key, Search};
use crate::disk::{ImageLimits, Images, Loss, Op, SimDisk, Tree, fingerprint};
use crate::record::Event;

/// Many subsets leave the same image, so this many times a point's share are worth a look.
const DUPLICATES: usize = 8;
/// Bounds the memory that the subsets of one point take.
const MAX_LISTED_EFFECTS: usize = 1 << 23;
/// The fewest images that make a point worth a visit.
const MIN_SHARE: usize = 4;

pub struct Candidate {
    pub number: usize,
    pub crash: Crash,
    pub key: Key,
    pub image: Tree,
}

/// Shares the budget of images among the points, and gives each image once.
pub struct Picker<'a> {
    search: &'a Search<'a>,
    seen: HashSet<Key>,
    pub without_loss: HashMap<Key, usize>,
}

impl<'a> Picker<'a> {
    pub fn new(search: &'a Search<'a>) -> Self {
        Self {
            search,
            seen: HashSet::new(),
            without_loss: HashMap::new(),
        }
    }

    /// Offers candidates until one is declined. Tells whether they were all that there are.
    pub fn pick(&mut self, mut offer: impl FnMut(Candidate) -> bool) -> bool {
        let Search {
            recording, limits, ..
        } = *self.search;
        let barriers = self.barriers();
        let visited = self.sample(&barriers, (limits.images / MIN_SHARE).max(1));
        let mut is_exhaustive = visited.len() == barriers.len();
        let all_points: Vec<usize> = (0..=recording.events.len()).collect();
        let mut lossless = self.sample(&all_points, limits.images / 4);
        let mut wants = self.wants(&visited);

        let mut disk = recording.start.clone();
        for point in all_points {
            let mut losses = Vec::from_iter(lossless.remove(&point).then(Loss::default));
            if visited.contains(&point) {
                let left = limits.images - self.seen.len();
                let share = fair_share(left.saturating_sub(lossless.len()), &wants).max(1);
                wants.pop_first();
                let is_complete;
                (losses, is_complete) = self.losses(&disk, point, share);
                is_exhaustive &= is_complete;
            }
            for loss in losses {
                let Some(candidate) = self.unseen(&disk, Crash { point, loss }) else {
                    continue;
                };
                if candidate.number >= limits.images || !offer(candidate) {
                    return false;
                }
            }
            if let Some(op) = recording.events.get(point).and_then(Event::op) {
                disk.apply(op);
            }
        }
        is_exhaustive
    }

    /// The points at which subsets are taken. The last is the end.
    fn barriers(&self) -> Vec<usize> {
        let Search {
            recording, judge, ..
        } = *self.search;
        let mut stage = judge.stage(0);
        let mut is_barrier = |event: &Event| match event {
            Event::Printed(bytes) => std::mem::replace(&mut stage, judge.stage(*bytes)) != stage,
            Event::Call { op, .. } => matches!(op, Op::SyncEarlier { .. } | Op::SyncRange { .. }),
        };
        (0..=recording.events.len())
            .filter(|&point| recording.events.get(point).is_none_or(&mut is_barrier))
            .collect()
    }

    /// At most `count` of the points, and first of all the last.
    fn sample(&self, points: &[usize], count: usize) -> BTreeSet<usize> {
        let (mut shuffled, seed) = (points.to_vec(), self.search.limits.seed);
        shuffled.sort_by_cached_key(|point| {
            (Some(point) != points.last(), fingerprint(&(seed, point)))
        });
        shuffled.into_iter().take(count).collect()
    }

    /// About how many images each of the points has.
    fn wants(&self, points: &BTreeSet<usize>) -> BTreeMap<usize, usize> {
        let recording = self.search.recording;
        let (mut disk, mut reached) = (recording.start.clone(), 0);
        let want = |&point: &usize| {
            let events = &recording.events[std::mem::replace(&mut reached, point)..point];
            events
                .iter()
                .filter_map(Event::op)
                .for_each(|op| disk.apply(op));
            (point, 2 << Images::effects(&disk).min(24))
        };
        points.iter().map(want).collect()
    }

    /// Losses that give at most `share` new images, and whether there are no others.
    fn losses(&self, disk: &SimDisk, point: usize, share: usize) -> (Vec<Loss>, bool) {
        let effects = Images::effects(disk);
        let seed = self.search.limits.seed.wrapping_add(point as u64);
        let limits = |subsets: usize| ImageLimits {
            subsets: subsets.min(MAX_LISTED_EFFECTS / effects.max(1)).max(2),
            seed,
        };
        let new_images = |losses: Vec<Loss>, most: usize| -> Vec<Loss> {
            let mut keys = HashSet::new();
            let is_new = |loss: &Loss| {
                let key = self.search.key(disk.after_power_loss(loss).cache(), point);
                !self.seen.contains(&key) && keys.insert(key)
            };
            losses.into_iter().filter(is_new).take(most).collect()
        };
        let all = Images::every(disk, limits(share * DUPLICATES));
        match all.map(|all| new_images(all, share + 1)) {
            Some(all) if all.len() <= share => (all, true),
            _ => (
                new_images(Images::sample(disk, limits(2 * share)), share),
                false,
            ),
        }
    }

    fn unseen(&mut self, disk: &SimDisk, crash: Crash) -> Option<Candidate> {
        let image = disk.after_power_loss(&crash.loss).cache().clone();
        let (key, number) = (self.search.key(&image, crash.point), self.seen.len());
        if crash.loss.lost.is_empty() {
            self.without_loss.entry(key).or_insert(crash.point);
        }
        self.seen.insert(key).then_some(Candidate {
            number,
            crash,
            key,
            image,
        })
    }
}

/// The most that any one point may have, when those that want less leave the rest to the others.
fn fair_share(mut budget: usize, wants: &BTreeMap<usize, usize>) -> usize {
    let mut wants: Vec<usize> = wants.values().copied().collect();
    wants.sort_unstable_by(|a, b| b.cmp(a));
    while let [_, .., least] = wants[..]
        && least <= budget / wants.len()
    {
        budget -= least;
        wants.pop();
    }
    budget / wants.len()
}
