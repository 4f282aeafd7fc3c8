//! From a plan to a result that says no more than its search has shown.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::path::{Leg, Stop};
use super::search::{Tally, search};
use super::shrink::shrink;
use super::{Life, Plan, Subject, Violation};
use crate::checked::Site;
use crate::report::{CheckResult, Shard, Status};

/// How much more than its budget loom may spend on a bound that it must exhaust.
const OVERDRAFT: u64 = 6;

pub struct Counterexample<S> {
    pub subject: Arc<S>,
    pub violation: Violation,
    pub path: Vec<Leg>,
}

/// Searches, and fills in all of `result` but what tells of a failure. Also returns the call
/// sites that were reached, if the plan lists them.
pub fn explore<S: Subject>(
    subject: &Arc<S>,
    plan: &Plan,
    result: &mut CheckResult,
) -> (Option<Counterexample<S>>, BTreeSet<Site>) {
    let mut tally = Tally::default();
    let (outcome, plan) = if plan.uses_loom {
        deepen(subject, plan, &mut tally, result)
    } else {
        (search(subject, plan, &mut tally), plan.clone())
    };
    (result.executions, result.crash_images) = (tally.executions, tally.images);
    result.covered = tally.marks.iter().map(|&mark| mark.to_owned()).collect();

    let mut counterexample = None;
    match outcome {
        Ok(()) => state_bounds(&plan, &tally, result),
        Err(Stop::Broken(violation, path)) => {
            result.bounds.clear();
            let found = Counterexample {
                subject: Arc::clone(subject),
                violation,
                path,
            };
            counterexample = Some(shrink(found, &plan, tally.cost));
        }
        Err(Stop::Unmodelled(why)) => result.message = Some(why),
        Err(Stop::OutOfBudget) => {
            result.message = Some(format!(
                "the budget ran out before loom had tried every schedule with up to {} \
                 preemptions; nothing failed so far; use fewer steps or threads, or --deep",
                plan.preemptions
            ));
        }
    }
    (counterexample, tally.sites)
}

/// Raises loom's bound for as long as its searches end. Returns the last that counts.
fn deepen<S: Subject>(
    subject: &Arc<S>,
    plan: &Plan,
    tally: &mut Tally,
    result: &mut CheckResult,
) -> (Result<(), Stop>, Plan) {
    let is_sequential = is_sequential(&**subject);
    let (least, most) = (
        plan.least_preemptions,
        plan.preemptions.max(plan.least_preemptions),
    );
    let at = |preemptions: usize| Plan {
        preemptions,
        schedules: plan.schedules * if preemptions == least { OVERDRAFT } else { 1 },
        ..plan.clone()
    };
    for preemptions in if is_sequential {
        most..=most
    } else {
        least..=most
    } {
        let mut outcome = search(subject, &at(preemptions), tally);
        if outcome.is_ok() && preemptions == least && !is_sequential && plan.sabotage.is_none() {
            outcome = fill_in(subject, &at(least), tally, result);
        }
        match outcome {
            Ok(()) => {}
            Err(Stop::OutOfBudget) if preemptions > least && !is_sequential => {
                result.bound("unfinished_preemptions", preemptions);
                return (Ok(()), at(preemptions - 1));
            }
            stop => return (stop, at(preemptions)),
        }
    }
    (Ok(()), at(most))
}

/// loom skips schedules that it takes for equivalent to others, and under a preemption bound some
/// of them are not. So those with the fewest preemptions are all run as well, with no reduction.
fn fill_in<S: Subject>(
    subject: &Arc<S>,
    plan: &Plan,
    tally: &mut Tally,
    result: &mut CheckResult,
) -> Result<(), Stop> {
    let (plan, mut unreduced) = (
        Plan {
            uses_loom: false,
            preemptions: 1,
            ..plan.clone()
        },
        Tally::default(),
    );
    search(subject, &plan, &mut unreduced)?;
    tally.skipped_schedules |= unreduced.skipped_schedules;
    result.bound("unreduced_runs", unreduced.executions);
    Ok(())
}

fn is_sequential(subject: &impl Subject) -> bool {
    (0..subject.lives()).all(|index| subject.shape(Life::Scripted(index)).is_sequential())
}

fn state_bounds(plan: &Plan, tally: &Tally, result: &mut CheckResult) {
    let is_systematic = plan.schedules > 0 && !tally.skipped_schedules;
    let is_exhausted = is_systematic && !tally.skipped_mishaps;
    result.status = if is_exhausted {
        Status::Exhausted
    } else {
        Status::Sampled
    };
    if is_systematic {
        result.bound("preemptions", plan.preemptions);
    }
    if !plan.uses_loom {
        result.bound("seed", plan.seed);
    }
    if plan.part != Shard::WHOLE {
        result.bound("part", plan.part.to_string());
    }
    if plan.images > 0 {
        result.bound("crash_points", tally.crash_points);
        result.bound("exhausted_points", tally.exhausted_points);
        result.bound("faults", tally.faults);
        result.bound("damages", tally.damages);
        result.bound("crashes_deep", tally.crashes_deep.max(1));
        result.bound("untried_points", tally.untried_points);
        result.bound("untried_faults", tally.untried_faults);
    }
}
