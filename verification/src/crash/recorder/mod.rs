//! Records what an unmodified program does to a directory, as calls to the simulated disk.
//!
//! ```text
//! strace ─► syntax ─► calls ─► kernel ─► mirror ─► order ─► Recording
//! ```
//!
//! A [`Recording`] exists only if replaying all of it gives the directory as it really ended.
//! Anything that the recorder cannot follow is an [`Inconclusive`] error, and never passed over.

mod attributes;
mod buffering;
mod calls;
mod kernel;
mod mirror;
mod order;
mod paths;
mod seccomp;
mod snapshot;
mod strace;
mod syntax;
mod terminal;
mod threads;
mod unrecorded;
pub mod written;

use std::ops::RangeInclusive;
use std::path::PathBuf;

use pageproof_engine::disk::{Disk, DiskModel, LostCall, Op, SimDisk, Tree};

pub use attributes::Attributes;
pub use buffering::{LateOutput, OutputForm};
pub use mirror::Mirror;
pub use paths::Ignore;
pub use snapshot::{Bytes, Data, Item, ScratchCopy, Snapshot, Times};
pub use strace::Recorder;
pub use terminal::Terminal;
pub use unrecorded::Unrecorded;

/// Why the check can neither pass nor fail the program.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Inconclusive(pub String);

/// What to record, and on which model of a disk.
#[derive(Clone, Debug)]
pub struct Scope {
    pub disk: DiskModel,
    pub ignore: Ignore,
    /// The user's own directory, of which the recorded one is a copy.
    pub original: Option<PathBuf>,
}

impl Scope {
    /// Everything, on the default disk. For tests and fuzzing.
    pub fn posix() -> Self {
        Self {
            disk: DiskModel {
                sector_bytes: 512,
                shows_deleted_data: false,
                kind: Disk::Posix,
            },
            ignore: Ignore::default(),
            original: None,
        }
    }
}

#[derive(Clone, Debug)]
pub enum Event {
    Call {
        op: Op,
        /// The path that it acts on, or "a to b" for a rename.
        target: String,
    },
    /// How many bytes stdout has taken so far.
    Printed(usize),
}

impl Event {
    pub fn op(&self) -> Option<&Op> {
        match self {
            Self::Call { op, .. } => Some(op),
            Self::Printed(_) => None,
        }
    }
}

/// A starting disk, and the events that followed. *Point* `n` is the moment after `n` events.
#[derive(Debug)]
pub struct Recording {
    pub start: SimDisk,
    pub events: Vec<Event>,
    /// How many of the events are those of an earlier process, which was killed.
    inherited: usize,
    /// The index in `events` of each call.
    call_events: Vec<usize>,
    pub stdout: Vec<u8>,
    pub late_output: Vec<LateOutput>,
    pub unrecorded: Unrecorded,
    attributes: Attributes,
}

impl Recording {
    pub fn calls(&self) -> impl Iterator<Item = &Op> {
        self.events.iter().filter_map(Event::op)
    }

    /// The points at which the recorded process could crash.
    pub fn points(&self) -> RangeInclusive<usize> {
        self.inherited..=self.events.len()
    }

    /// The index in `events` of a lost call.
    pub fn event_of(&self, lost: &LostCall) -> usize {
        self.call_events[lost.call - self.start.calls()]
    }

    /// Refuses a recording whose only image is the directory that it started from.
    pub fn require_change(&self) -> Result<(), Inconclusive> {
        if self.calls().any(|op| !op.is_sync()) {
            return Ok(());
        }
        let cause = match (self.unrecorded.files(), self.unrecorded.devices()) {
            (Some(wrote), _) => wrote,
            (None, Some(devices)) => format!("wrote only to {devices}"),
            (None, None) if self.calls().next().is_some() => "synced, but wrote nothing".to_owned(),
            (None, None) => {
                "only read, or set times or owners, which are not recorded. It may have found \
                 nothing to do, or left the work to a server that it did not start"
                    .to_owned()
            }
        };
        Err(Inconclusive(format!(
            "no change to the directory was recorded, so there is no crash to check: the program \
             {cause}"
        )))
    }

    /// The directory as the program left it.
    pub fn finished(&self) -> Snapshot {
        self.snapshot(self.disk_at(self.events.len()).cache())
    }

    pub fn disk_at(&self, point: usize) -> SimDisk {
        let mut playback = self.playback();
        playback.advance(point);
        playback.disk
    }

    pub fn playback(&self) -> Playback<'_> {
        Playback {
            events: &self.events,
            disk: self.start.clone(),
            point: 0,
        }
    }

    pub fn printed_at(&self, point: usize) -> &[u8] {
        let mut latest_first = self.events[..point].iter().rev();
        let length = latest_first.find_map(|event| match event {
            Event::Printed(length) => Some(*length),
            Event::Call { .. } => None,
        });
        &self.stdout[..length.unwrap_or(0)]
    }

    /// Converts a state of this recording's disk to plain files.
    pub fn snapshot(&self, tree: &Tree) -> Snapshot {
        self.attributes.snapshot(tree)
    }
}

/// The disk at one point after another.
pub struct Playback<'a> {
    events: &'a [Event],
    disk: SimDisk,
    point: usize,
}

impl Playback<'_> {
    /// `point` may not lie before the last one.
    pub fn advance(&mut self, point: usize) -> &SimDisk {
        let events = &self.events[std::mem::replace(&mut self.point, point)..point];
        for op in events.iter().filter_map(Event::op) {
            self.disk.apply(op);
        }
        &self.disk
    }
}

#[cfg(test)]
mod tests;
