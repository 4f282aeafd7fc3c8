//! `pageproof conform store`: another program's store, given generated transactions and judged
//! by the model.

mod adapter;
mod expectation;
mod incarnation;
mod trial;
mod workload;

use anyhow::Result;
use pageproof_engine::report::{CheckResult, Status};
use pageproof_engine::support::minimize;
use serde::{Deserialize, Serialize};
use serde_json::json;

pub use expectation::Promise;
use trial::{Breach, Trials};
use workload::{FEW_COMMITS, Step};

use super::saved::{SaveReplay, save};
use super::{Settings, conduct, cores};
use crate::process::Launch;

pub const COMMAND: &str = "conform store";

#[derive(Clone, Serialize, Deserialize)]
pub struct Subject {
    pub launch: Launch,
    pub promise: Promise,
    /// Whether to start from a store that was made, closed and synced beforehand.
    pub skips_creation: bool,
    pub settings: Settings,
}

/// A workload that breaks a promise. Replaying it records the store anew, so it shows a mend.
#[derive(Serialize, Deserialize)]
pub struct Failure {
    /// With the number of images that it took.
    subject: Subject,
    workload: Vec<Step>,
}

impl Subject {
    pub fn check(
        &self,
        commits: usize,
        jobs: usize,
        save_replay: SaveReplay,
    ) -> Result<CheckResult> {
        self.settings.scope()?;
        conduct(&self.launch.command, |result, progress| {
            self.state_bounds(result);
            result.bound("commits", commits);
            let mut trials = Trials::new(self, jobs, progress);
            let found = self.search(&mut trials, commits)?;
            count(&trials, result);
            let Some((mut failure, breach)) = found else {
                return Ok(());
            };
            progress.set_message("(shrinking a failure)");
            let breach = failure.shrink(&mut trials, breach, self.settings.images);
            let (replay, image) = save(COMMAND, &failure, &breach.image, save_replay)?;
            failure.report(
                &breach,
                &format!("\nThe image is kept in {}", image.display()),
                result,
            );
            result.replay = Some(replay);
            (result.extra).insert("image".to_owned(), image.to_string_lossy().into());
            Ok(())
        })
    }

    /// Short workloads come first: most faults show in them, and are then quick to shrink. A store
    /// that leaves few images gets more long ones for its budget.
    fn search(&self, trials: &mut Trials, commits: usize) -> Result<Option<(Failure, Breach)>> {
        use Step::{Kill, PowerLoss};
        let Settings { images, seed, .. } = self.settings;
        let (few, many) = (FEW_COMMITS, commits.max(FEW_COMMITS));
        let first: [(usize, &[Step], usize, usize); 7] = [
            (1, &[PowerLoss], few, images / 8),
            (commits.min(4), &[PowerLoss], few, images / 6),
            (1, &[Kill], few, images / 8),
            (commits, &[Kill], few, images / 8),
            // Recovery does things that no other open does, such as saving what precedes a tear.
            (commits.min(4), &[PowerLoss, Kill], few, images / 16),
            // What a crash leaves of a compaction may do no harm until the next one.
            (commits, &[Kill], many, images / 16),
            (commits, &[PowerLoss], many, images / 16),
        ];
        let long = std::iter::repeat((commits, &[PowerLoss][..], few, images));
        for (round, (commits, crashes, later, share)) in (0..).zip(first.into_iter().chain(long)) {
            let left = images.saturating_sub(trials.images);
            // Too few images are not worth a recording.
            if left <= images / 10 {
                break;
            }
            let workload = workload::generate(commits, crashes, later, seed.wrapping_add(round));
            let share = share.min(left).max(1);
            if let Some(breach) = trials.run(&workload, share)? {
                let mut subject = self.clone();
                subject.settings.images = share;
                return Ok(Some((Failure { subject, workload }, breach)));
            }
        }
        Ok(None)
    }

    fn state_bounds(&self, result: &mut CheckResult) {
        self.settings.state_bounds(result);
        result.bound("promise", self.promise.name());
        if self.skips_creation {
            result.bound("creation", "skipped");
        }
    }
}

/// Workloads are generated, so however many images were judged, they are a sample.
fn count(trials: &Trials, result: &mut CheckResult) {
    result.status = Status::Sampled;
    result.executions = trials.recordings;
    result.crash_images = trials.images as u64;
}

impl Failure {
    pub fn replay(&self) -> Result<CheckResult> {
        let Self { subject, workload } = self;
        subject.settings.scope()?;
        workload::check(workload)?;
        subject.launch.announce();
        conduct(&subject.launch.command, |result, progress| {
            subject.state_bounds(result);
            let mut trials = Trials::new(subject, cores(), progress);
            trials.shrinks_losses = true;
            // One run tries only so many sorts of kill.
            let found = loop {
                let kills = trials.kills.len();
                let found = trials.run(workload, subject.settings.images)?;
                if found.is_some() || trials.kills.len() == kills {
                    break found;
                }
            };
            count(&trials, result);
            if let Some(breach) = found {
                self.report(&breach, "", result);
            }
            Ok(())
        })
    }

    /// Drops steps, then writes, then lost calls, for as long as the violation stays the same.
    /// Gives up on the workload after `budget` more images.
    fn shrink(&mut self, trials: &mut Trials, mut breach: Breach, budget: usize) -> Breach {
        let (images, violation) = (self.subject.settings.images, breach.rejection.violation);
        // A breakdown is another fault than the one being shrunk.
        let attempt = |trials: &mut Trials, steps: &[Step]| {
            let found = trials.run(steps, images).ok()??;
            (found.rejection.violation == violation).then_some(found)
        };
        // Each attempt on a store that hangs would wait out the timeout.
        if breach.rejection.timed_out {
            breach.rejection.reason += "\nThe workload was not shrunk, since the store hangs.";
            return breach;
        }
        let (limit, mut was_cut_short) = (trials.images + budget, false);
        let mut fails = |steps: &[Step]| {
            was_cut_short = trials.images >= limit;
            let found = (!was_cut_short).then(|| attempt(trials, steps)).flatten();
            found.map(|found| breach = found).is_some()
        };
        let steps = minimize(self.workload.clone(), |steps| fails(steps));
        self.workload = workload::simplify(steps, fails);

        trials.shrinks_losses = true;
        let mut breach = attempt(trials, &self.workload).unwrap_or_else(|| {
            breach.rejection.reason += "\nThe store does not fail on every run of this workload.";
            breach
        });
        if was_cut_short {
            breach.rejection.reason += "\nA smaller workload may do: shrinking was cut short. More --images allow it more.";
        }
        breach
    }

    fn report(&self, breach: &Breach, last_line: &str, result: &mut CheckResult) {
        let mut message = "The workload:\n  open".to_owned();
        message.extend(self.workload.iter().map(|step| format!("\n  {step}")));
        message += "\n  close\n";
        message.extend(breach.crashes.iter().map(|story| format!("{story}\n")));
        message += &breach.rejection.reason;
        if self.workload.is_empty() && !self.subject.skips_creation {
            message += "\nThis struck the store's creation. --skip-creation looks past it.";
        }
        result.fail(breach.rejection.violation, message + last_line);
        result
            .extra
            .insert("workload".to_owned(), json!(self.workload));
    }
}
