//! A call that has failed, with what the trace says of its circumstances.

use std::collections::BTreeMap;
use std::iter;

use pageproof_engine::disk::SimDisk;
use pageproof_engine::platform::{Entry, Event};
use pageproof_engine::search::Observed;

use super::AllowedStates;
use super::trace::{begun, latest_opening};
use crate::check::scenario::{Action, Call, CallFailure, OBJECT_CLUSTER, Script, StoreNote};

pub struct FailedCall<'a> {
    pub script: &'a Script,
    pub observed: &'a Observed<'a, AllowedStates>,
    pub call: &'a Call,
    pub failure: &'a CallFailure,
    thread: usize,
    /// Indices into the trace. Nothing before the latest opening excuses a call after it.
    opened: usize,
    began: usize,
    ended: usize,
}

impl<'a> FailedCall<'a> {
    /// `None` unless that entry of the trace ends a call with a failure.
    pub fn ending_at(
        script: &'a Script,
        observed: &'a Observed<AllowedStates>,
        ended: usize,
    ) -> Option<Self> {
        let entries = &observed.trace.entries;
        let (before, entry) = (&entries[..ended], &entries[ended]);
        let StoreNote::Ended(call, outcome) = entry.note()? else {
            return None;
        };
        let (failure, thread) = (outcome.failure()?, entry.thread);
        let is_own_beginning = |other: &Entry| other.thread == thread && begun(other).is_some();
        let began = before.iter().rposition(is_own_beginning);
        Some(Self {
            script,
            observed,
            call,
            failure,
            thread,
            opened: latest_opening(before),
            began: began.expect("it has begun"),
            ended,
        })
    }

    /// Every thread's entries since the store began to open, each with its index.
    pub fn since_opening(&self) -> impl Iterator<Item = (usize, &'a Entry)> + use<'a> {
        (self.opened..).zip(&self.observed.trace.entries[self.opened..self.ended])
    }

    /// Whether the call made this entry itself.
    pub fn has_made(&self, index: usize) -> bool {
        index > self.began && self.observed.trace.entries[index].thread == self.thread
    }

    /// The steps that have begun since the opening.
    pub fn steps_so_far(&self) -> impl Iterator<Item = &'a Action> + use<'a> {
        (self.since_opening()).filter_map(|(_, entry)| begun(entry)?.action())
    }

    /// The steps that had succeeded when it began.
    pub fn steps_done_before(&self) -> impl Iterator<Item = &'a Action> + use<'a> {
        let before = &self.observed.trace.entries[self.opened..self.began];
        before.iter().filter_map(|entry| match entry.note()? {
            StoreNote::Ended(call, outcome) if outcome.failure().is_none() => call.action(),
            _ => None,
        })
    }

    /// For each other thread, its steps that ran at some time during the call.
    pub fn concurrent_steps(&self) -> Vec<Vec<&'a Action>> {
        let mut by_thread: BTreeMap<usize, Vec<&Action>> = BTreeMap::new();
        for (index, entry) in self.since_opening() {
            match entry.note() {
                _ if entry.thread == self.thread => {}
                Some(StoreNote::Began(call)) => {
                    let steps = by_thread.entry(entry.thread).or_default();
                    steps.extend(call.action());
                }
                Some(StoreNote::Ended(..)) if index < self.began => {
                    by_thread.remove(&entry.thread);
                }
                _ => {}
            }
        }
        by_thread.into_values().collect()
    }

    /// The disk before that entry. `None` on real files, which cannot be watched.
    pub fn disk_before(&self, index: usize) -> Option<&'a SimDisk> {
        self.observed.trace.disk_after(index).or(self.observed.disk)
    }

    /// Each state of the disk during the call.
    pub fn disks(&self) -> Option<impl Iterator<Item = &'a SimDisk> + use<'a>> {
        let during = &self.observed.trace.entries[self.began..self.ended];
        let later = during.iter().filter_map(|entry| match &entry.event {
            Event::Disk { after, .. } => Some(&**after),
            _ => None,
        });
        Some(iter::once(self.disk_before(self.began)?).chain(later))
    }

    /// Whether it may need that page of the store's file.
    pub fn reaches(&self, file: &str, number: u64) -> bool {
        if matches!(self.call, Call::Fsck | Call::Open | Call::ReadBack) {
            return true;
        }
        if self.script.is_cluster_file(file) {
            let cluster = file.split('.').next();
            return self.clusters().iter().any(|&own| Some(own) == cluster);
        }
        let mut pages = self.call.action().into_iter().flat_map(Action::pages);
        pages.any(|(name, own)| (&**name, *own) == (file, number))
    }

    /// The clusters that it works in.
    pub fn clusters(&self) -> Vec<&'a str> {
        match self.call {
            Call::Step(step) => self.script.clusters_of(&step.action),
            Call::Close if self.script.uses_objects => vec![OBJECT_CLUSTER],
            _ => Vec::new(),
        }
    }
}
