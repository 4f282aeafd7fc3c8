//! From a plan to a result that says no more than its search has shown.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::deepen::Deepening;
use super::explorer::Stats;
use super::incarnations::search;
use super::path::Stop;
use super::plan::Schedules;
use super::shrink::{Counterexample, shrink};
use super::{Ending, Incarnation, Plan, Subject};
use crate::platform::{Site, show_place};
use crate::report::{CheckResult, Shard, Status};

const NO_DISK_CALLS: &str = "no disk calls changed anything, so no crash was tested. Files that \
                             are written around the platform, as with `std::fs`, are not seen.";

/// Searches, and fills in all of `result` but what tells of a failure. Also returns the call
/// sites that were reached, if the plan lists them.
pub fn explore<S: Subject>(
    subject: &Arc<S>,
    plan: &Plan,
    result: &mut CheckResult,
) -> (Option<Counterexample<S>>, BTreeSet<Site>) {
    let mut stats = Stats::default();
    let (outcome, plan) = if plan.kind == Schedules::AsManyAsFit {
        let outcome = search(subject, plan, &mut stats);
        let outcome = outcome.map(|()| state_bounds(plan, &stats, result));
        (outcome, plan.clone())
    } else {
        let mut deepening = Deepening::new(subject, plan, &mut stats, result);
        (deepening.run(), deepening.latest)
    };
    (result.executions, result.crash_images) = (stats.executions, stats.images);
    result.covered = stats.marks.iter().map(|&mark| mark.to_owned()).collect();
    result.injections.clone_from(&stats.injections);

    let mut counterexample = None;
    match outcome {
        Ok(()) => state_caveats(&**subject, &plan, &stats, result),
        Err(Stop::Violated(violation, path)) => {
            result.bounds.clear();
            result.message = None;
            let found = Counterexample {
                subject: Arc::clone(subject),
                violation,
                path,
                is_shrinking_cut_short: false,
            };
            counterexample = Some(shrink(found, &plan, stats.cost));
        }
        Err(Stop::Inconclusive(why)) => result.message = Some(why),
        Err(Stop::OutOfBudget) => unreachable!("only shrinking limits the total"),
    }
    (counterexample, stats.sites)
}

fn state_caveats(subject: &impl Subject, plan: &Plan, stats: &Stats, result: &mut CheckResult) {
    let loses_power =
        |index| subject.info(Incarnation::Scripted(index)).ending == Ending::PowerLoss;
    if plan.images == 0 && (0..subject.incarnations()).any(loses_power) {
        result.bound("power_loss", "total");
    }
    if stats.features.spins {
        let at = stats
            .spin_loop
            .map(|place| format!(" at {}", show_place(place)));
        result.note(&format!(
            "a thread spins{}. A spin loop has no end of schedules, so they were sampled.",
            at.unwrap_or_default()
        ));
    }
    if plan.images > 0 && !stats.has_changed_disk {
        result.note(NO_DISK_CALLS);
    }
}

fn state_bounds(plan: &Plan, stats: &Stats, result: &mut CheckResult) {
    let is_systematic = plan.schedules > 0 && !stats.skipped_schedules;
    let tests_no_crash = plan.images > 0 && !stats.has_changed_disk;
    let is_exhausted = is_systematic && !stats.skipped_injections && !tests_no_crash;
    result.status = if is_exhausted {
        Status::Exhausted
    } else {
        Status::Sampled
    };
    if is_systematic {
        result.bound("preemptions", plan.preemptions);
    }
    result.bound("seed", plan.seed);
    if plan.part != Shard::WHOLE {
        result.bound("part", plan.part.to_string());
    }
    if plan.images > 0 {
        result.bound("crash_points", stats.crash_points);
        result.bound("exhausted_points", stats.exhausted_points);
        result.bound("faults", stats.faults);
        result.bound("damages", stats.damages);
        result.bound("crashes_deep", stats.crashes_deep.max(1));
        result.bound("untried_points", stats.untried_points);
        result.bound("untried_faults", stats.untried_faults);
    }
}
