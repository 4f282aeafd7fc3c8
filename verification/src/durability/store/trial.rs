//! Takes a store through one workload: each life is recorded, its images are judged, and the
//! next life goes on from a few of them.

use std::collections::BTreeSet;

use anyhow::Result;
use indicatif::ProgressBar;

use super::Subject;
use super::adapter::Adapters;
use super::expectation::Expectation;
use super::life::{Life, Origin};
use super::workload::{self, Step};
use crate::disk::{Loss, fewest_losses};
use crate::durability::causes::causes;
use crate::durability::explain;
use crate::durability::search::{Crash, Limits, Rejection, Search};
use crate::record::Snapshot;

/// From how many of a life's images the next life goes on.
const HEIRS: usize = 6;
/// How many times the later lives are lived again to shrink an earlier power loss.
const RELIVINGS: usize = 16;

/// How a workload broke a promise.
pub struct Breach {
    pub rejection: Rejection,
    /// A paragraph for each power loss.
    pub crashes: Vec<String>,
    /// The directory that the store was last opened on.
    pub image: Snapshot,
}

pub struct Trials<'a> {
    subject: &'a Subject,
    jobs: usize,
    progress: &'a ProgressBar,
    adapters: Adapters<'a>,
    /// The keys of the workload under way.
    keys: BTreeSet<u16>,
    pub recordings: u64,
    pub images: usize,
    /// Whether to shrink the losses of a breach, which costs time.
    pub shrinks_losses: bool,
}

impl<'a> Trials<'a> {
    pub fn new(subject: &'a Subject, jobs: usize, progress: &'a ProgressBar) -> Self {
        Self {
            subject,
            jobs,
            progress,
            adapters: Adapters::new(&subject.launch),
            keys: BTreeSet::new(),
            recordings: 0,
            images: 0,
            shrinks_losses: false,
        }
    }

    /// Judges about `images` images.
    pub fn run(&mut self, steps: &[Step], images: usize) -> Result<Option<Breach>> {
        self.keys = workload::keys(steps);
        let origin = Origin {
            image: if self.subject.skips_creation {
                self.adapters
                    .created_store(&self.subject.settings.scope()?.ignore)?
            } else {
                Snapshot::default()
            },
            expectation: Expectation::new(self.subject.promise),
            follows_crash: false,
        };
        let lives: Vec<&[Step]> = steps.split(|step| *step == Step::PowerLoss).collect();
        self.live(&origin, &lives, images)
    }

    fn live(
        &mut self,
        origin: &Origin,
        lives: &[&[Step]],
        images: usize,
    ) -> Result<Option<Breach>> {
        let (steps, later) = lives.split_first().expect("a workload has a life");
        let without_crash = |rejection, image| Breach {
            rejection,
            crashes: Vec::new(),
            image,
        };
        self.recordings += 1;
        let life = match Life::record(self.subject, &self.keys, origin, steps)? {
            Ok(life) => life,
            Err(rejection) => return Ok(Some(without_crash(rejection, origin.image.clone()))),
        };
        if !origin.follows_crash
            && let Some(rejection) = life.check_finished(&self.adapters)?
        {
            return Ok(Some(without_crash(rejection, life.recording.finished())));
        }

        let images_later = if later.is_empty() { 0 } else { images / 3 };
        let search = Search {
            recording: &life.recording,
            judge: &life.judge(&self.adapters),
            limits: Limits {
                images: (images - images_later).max(1),
                seed: self.subject.settings.seed,
                jobs: self.jobs,
                survivors: if later.is_empty() { 0 } else { HEIRS },
                rejections: 1,
            },
            progress: self.progress,
        };
        let findings = search.run()?;
        self.images += findings.images;
        if let Some((crash, rejection)) = findings.rejected.values().next().cloned() {
            if !self.shrinks_losses {
                return Ok(Some(breach(&life, &crash, rejection, "")));
            }
            let cause = causes(&search, findings)?.swap_remove(0);
            let caveat = cause.caveat();
            return Ok(Some(breach(&life, &cause.crash, cause.rejection, caveat)));
        }
        for crash in findings.survivors.into_values() {
            if let Some(breach) = self.go_on(&life, crash, later, images_later / HEIRS)? {
                return Ok(Some(breach));
            }
        }
        Ok(None)
    }

    /// Lives the `later` lives from what `crash` leaves of `life`.
    fn go_on(
        &mut self,
        life: &Life,
        mut crash: Crash,
        later: &[&[Step]],
        images: usize,
    ) -> Result<Option<Breach>> {
        let Some(mut breach) = self.live(&life.origin_after(&crash), later, images)? else {
            return Ok(None);
        };
        if self.shrinks_losses {
            let (point, mut attempts) = (crash.point, 0..RELIVINGS);
            crash.loss = fewest_losses(crash.loss, |loss: &Loss| {
                let loss = loss.clone();
                let origin = life.origin_after(&Crash { point, loss });
                // A breakdown is another fault than the one being shrunk.
                let found = attempts
                    .next()
                    .and_then(|_| self.live(&origin, later, images).ok()?);
                found.map(|found| breach = found).is_some()
            });
        }
        breach.crashes.insert(0, story(life, &crash));
        Ok(Some(breach))
    }
}

fn breach(life: &Life, crash: &Crash, rejection: Rejection, caveat: &str) -> Breach {
    Breach {
        rejection,
        crashes: vec![story(life, crash) + caveat],
        image: crash.image(&life.recording),
    }
}

fn story(life: &Life, crash: &Crash) -> String {
    let situation = life.expectation_at(crash.point).progress();
    explain::story(&life.recording, crash, Some(situation))
}
