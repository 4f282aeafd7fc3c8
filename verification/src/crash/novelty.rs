//! Finds the points of a recording that are unlike all points before them.
//!
//! A long run repeats a few patterns of calls, and a rare bug breaks the pattern. Two points are
//! alike if the same sorts of call are pending at them and stand around them. That is asked at
//! three grains, since a program whose names and sizes vary has no two points alike at the finest.

use std::collections::{HashMap, HashSet};
use std::mem::discriminant;

use pageproof_engine::disk::{Fingerprint, Op, fingerprint};

use super::labels;
use super::recorder::{Event, Recording};

/// How many calls before a point count, at each grain.
const WINDOWS: [usize; GRAINS] = [1, 4, 16];
const GRAINS: usize = 3;

/// What is noted of an event.
#[derive(Clone, Copy)]
struct Mark {
    kind: Fingerprint,
    /// The kind, and the label of the file.
    call: Fingerprint,
    bytes: usize,
}

impl Mark {
    fn at(&self, grain: usize) -> (Fingerprint, usize) {
        match grain {
            0 => (self.kind, 0),
            1 => (self.call, self.bytes.next_power_of_two()),
            _ => (self.call, self.bytes),
        }
    }
}

/// Of the distinct marks that are pending at a point.
#[derive(Clone, Copy, Default)]
struct Pending {
    kinds: Fingerprint,
    calls: Fingerprint,
    has_names: bool,
}

pub struct Novelty<'a> {
    recording: &'a Recording,
    /// By event.
    marks: Vec<Mark>,
    /// By point.
    pending: Vec<Pending>,
}

impl<'a> Novelty<'a> {
    pub fn of(recording: &'a Recording) -> Self {
        let marks = marks(recording);
        Self {
            recording,
            pending: pending(recording, &marks),
            marks,
        }
    }

    /// For each grain from the coarsest, the first point of each sort. The end comes first, and
    /// then the rarest sorts.
    pub fn firsts(&self) -> [Vec<usize>; GRAINS] {
        let end = self.marks.len();
        std::array::from_fn(|grain| {
            let mut sorts: HashMap<Fingerprint, (usize, usize)> = HashMap::new();
            for point in self.recording.points() {
                sorts.entry(self.sort(point, grain)).or_insert((point, 0)).1 += 1;
            }
            let mut firsts = Vec::from_iter(sorts.into_values());
            // Equally rare sorts are spread over the run, in case not all are reached.
            firsts.sort_by_cached_key(|&(point, count)| (point != end, count, fingerprint(&point)));
            firsts.into_iter().map(|(point, _)| point).collect()
        })
    }

    /// The points at which a kill leaves the most unsynced, each with its sort: those before a
    /// sync, and the end. Pending names come first, since a later process is least likely to sync
    /// them by chance.
    pub fn kills(&self) -> Vec<(usize, Fingerprint)> {
        let events = &self.recording.events;
        let precedes_sync = |point: usize| {
            (events.get(point)).is_none_or(|event| event.op().is_some_and(Op::is_sync))
        };
        let sort = |point: usize| {
            let next = self.marks.get(point).map(|mark| mark.call);
            fingerprint(&(self.pending[point].calls, next))
        };
        let mut sorts = HashSet::new();
        let mut kills: Vec<_> = (self.recording.points())
            .filter(|&point| precedes_sync(point) && self.pending[point].calls != 0)
            .map(|point| (point, sort(point)))
            .filter(|&(_, sort)| sorts.insert(sort))
            .collect();
        kills.sort_by_key(|&(point, _)| !self.pending[point].has_names);
        kills
    }

    fn sort(&self, point: usize, grain: usize) -> Fingerprint {
        let Pending { kinds, calls, .. } = self.pending[point];
        let around = (point.saturating_sub(WINDOWS[grain])..=point)
            .map(|event| self.marks.get(event).map(|mark| mark.at(grain)));
        fingerprint(&(
            if grain == 0 { kinds } else { calls },
            Vec::from_iter(around),
        ))
    }
}

fn marks(recording: &Recording) -> Vec<Mark> {
    let mark = |(event, label): (&Event, _)| {
        let is_of_directory = match event.op() {
            Some(&Op::SyncEarlier {
                node: Some(node), ..
            }) => recording.start.cache().directory(node).is_some(),
            _ => false,
        };
        let kind = fingerprint(&(event.op().map(discriminant), is_of_directory));
        Mark {
            kind,
            call: fingerprint(&(kind, label)),
            bytes: match event.op() {
                Some(Op::Write { bytes, .. }) => bytes.len(),
                _ => 0,
            },
        }
    };
    recording
        .events
        .iter()
        .zip(labels::of(recording))
        .map(mark)
        .collect()
}

fn pending(recording: &Recording, marks: &[Mark]) -> Vec<Pending> {
    let mut disk = recording.start.clone();
    let (mut now, mut counted) = (Pending::default(), HashSet::new());
    let mut by_point = vec![now];
    for (at, event) in recording.events.iter().enumerate() {
        event.op().inspect(|op| disk.apply(op));
        let added = match event.op() {
            Some(op) if op.is_sync() => {
                (now, counted) = Default::default();
                let left = disk.lost_calls(&disk.total_loss());
                left.iter().map(|lost| recording.event_of(lost)).collect()
            }
            Some(_) => vec![at],
            None => Vec::new(),
        };
        for at in added {
            let Mark { kind, call, .. } = marks[at];
            now.kinds ^= if counted.insert(kind) { kind } else { 0 };
            now.calls ^= if counted.insert(call) { call } else { 0 };
            now.has_names |= matches!(
                recording.events[at].op(),
                Some(Op::Link(..) | Op::Unlink(_) | Op::Rename(..))
            );
        }
        by_point.push(now);
    }
    by_point
}
