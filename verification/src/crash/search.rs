//! Runs the oracle, on several threads, over the images that the sampler chooses.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, mpsc};
use std::thread;

use anyhow::Result;
use indicatif::ProgressBar;
use pageproof_engine::disk::{Fingerprint, Tree, fingerprint};

use super::oracle::{Oracle, PowerLoss, Rejection, VerdictKey};
use super::recorder::Recording;
use super::sampler::{Candidate, Sampler};

#[derive(Clone, Copy)]
pub struct SearchLimits {
    pub images: usize,
    pub seed: u64,
    pub jobs: usize,
    /// How many of the accepted crashes to give back.
    pub survivors: usize,
    /// After how many rejections to stop. One that timed out is always the last.
    pub rejections: usize,
}

#[derive(Default)]
pub struct Findings {
    pub is_exhaustive: bool,
    /// How many were judged.
    pub images: usize,
    pub verdicts: HashMap<VerdictKey, Option<Rejection>>,
    /// By the order in which they were picked.
    pub rejected: BTreeMap<usize, (PowerLoss, Rejection)>,
    /// A seeded sample of the accepted crashes.
    pub survivors: BTreeMap<Fingerprint, PowerLoss>,
}

pub struct ImageSearch<'a> {
    pub recording: &'a Recording,
    pub oracle: &'a dyn Oracle,
    pub limits: SearchLimits,
    pub progress: &'a ProgressBar,
}

impl ImageSearch<'_> {
    pub fn run(&self) -> Result<Findings> {
        let (sender, receiver) = mpsc::sync_channel(0);
        let (receiver, findings) = (Mutex::new(receiver), Mutex::new(Ok(Findings::default())));
        let next = || receiver.lock().unwrap().recv().ok();
        let work = || {
            while let Some(candidate @ Candidate { .. }) = next() {
                let verdict = self.judge(&candidate.image, candidate.crash.point);
                match (&mut *findings.lock().unwrap(), verdict) {
                    (Ok(findings), Ok(verdict)) => self.note(findings, candidate, verdict),
                    (findings, Err(error)) => *findings = Err(error),
                    (Err(_), Ok(_)) => {}
                }
            }
        };
        let is_exhaustive = thread::scope(|scope| {
            for _ in 0..self.limits.jobs {
                scope.spawn(work);
            }
            // Moved here, so that the workers see the channel close before they are joined.
            let sender = sender;
            let wants_more = |findings: &Findings| self.last_needed(findings).is_none();
            let SearchLimits { images, seed, .. } = self.limits;
            Sampler::pick(self.recording, self.oracle, images, seed, |candidate| {
                let goes_on = findings.lock().unwrap().as_ref().is_ok_and(wants_more);
                goes_on && sender.send(candidate).is_ok()
            })
        });
        let mut findings = findings.into_inner().unwrap()?;
        findings.is_exhaustive = is_exhaustive;
        // Images after the last one needed do not count: how many were judged depends on timing.
        let last = self.last_needed(&findings);
        findings.images = last.map_or(findings.verdicts.len(), |last| last + 1);
        findings.rejected.split_off(&findings.images);
        Ok(findings)
    }

    pub fn key(&self, image: &Tree, point: usize) -> VerdictKey {
        self.oracle.key(self.recording, image, point)
    }

    pub fn judge(&self, image: &Tree, point: usize) -> Result<Option<Rejection>> {
        self.progress.inc(1);
        let printed = self.recording.printed_at(point);
        self.oracle.judge(&self.recording.snapshot(image), printed)
    }

    fn note(&self, findings: &mut Findings, candidate: Candidate, verdict: Option<Rejection>) {
        let (number, crash) = (candidate.number, candidate.crash);
        findings.verdicts.insert(candidate.key, verdict.clone());
        if let Some(rejection) = verdict {
            findings.rejected.insert(number, (crash, rejection));
        } else {
            (findings.survivors).insert(fingerprint(&(self.limits.seed, number)), crash);
            if findings.survivors.len() > self.limits.survivors {
                findings.survivors.pop_last();
            }
        }
    }

    /// The number of the rejected image that ends the search, if the search has got that far.
    fn last_needed(&self, findings: &Findings) -> Option<usize> {
        let mut counted = (1..).zip(&findings.rejected);
        let last = counted.find(|(count, (_, (_, rejection)))| {
            *count == self.limits.rejections || rejection.timed_out
        });
        last.map(|(_, (&number, _))| number)
    }
}
