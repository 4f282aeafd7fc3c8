//! The `loom` engine: a complete search at one preemption bound after another, for as long as the
//! budget lasts, and then loom's own search for what weak memory adds.

use std::sync::Arc;

use super::explorer::Stats;
use super::incarnations::search;
use super::path::Stop;
use super::plan::Schedules;
use super::{Incarnation, Plan, Subject};
use crate::platform::Weakening;
use crate::report::{CheckResult, Status};
use crate::support::text::plural;

/// How much more than its budget a search may spend on a bound that it must complete.
const OVERDRAFT: u64 = 6;

pub struct Deepening<'a, S> {
    subject: &'a Arc<S>,
    plan: &'a Plan,
    stats: &'a mut Stats,
    result: &'a mut CheckResult,
    /// The plan of the latest search.
    pub latest: Plan,
}

impl<'a, S: Subject> Deepening<'a, S> {
    pub fn new(
        subject: &'a Arc<S>,
        plan: &'a Plan,
        stats: &'a mut Stats,
        result: &'a mut CheckResult,
    ) -> Self {
        Self {
            subject,
            plan,
            stats,
            result,
            latest: plan.clone(),
        }
    }

    /// Gives the result its status and bounds, unless something stops the search.
    pub fn run(&mut self) -> Result<(), Stop> {
        let (least, budget) = (self.plan.min_preemptions, self.plan.schedules);
        let most = self.plan.preemptions.max(least);
        if is_sequential(&**self.subject) {
            search(self.subject, self.plan, self.stats)?;
            self.result.status = Status::Exhausted;
            self.result.bound("preemptions", most);
            return Ok(());
        }
        // Only loom can tell one ordering from another.
        let sabotage = self.plan.sabotage.as_ref().map(|site| site.kind);
        let is_about_loom = sabotage == Some(Weakening::Ordering);
        let completed = self.interleave(if is_about_loom { 1 } else { most })?;

        let status = match completed {
            _ if self.stats.features.spins => {
                self.search(Schedules::AsManyAsFit, most, budget)?;
                Status::Sampled
            }
            Some(bound) if bound >= least || is_about_loom => Status::Exhausted,
            _ => Status::Inconclusive,
        };
        let has_loom_ended = self.reorder(most)?;
        self.result.status = match status {
            Status::Inconclusive => return Err(out_of_budget(least)),
            status if has_loom_ended => status,
            _ => Status::Sampled,
        };
        Ok(())
    }

    /// Returns the highest bound that it has completed.
    fn interleave(&mut self, most: usize) -> Result<Option<usize>, Stop> {
        let (plan, mut completed, mut unreduced_runs) = (self.plan, None, 0);
        for bound in plan.min_preemptions.min(1)..=most {
            // Partial-order reduction assumes that threads share memory only through the platform.
            // So at the low bounds, where it is cheap, the search runs without it.
            let (runs_before, mut has_ended) = (self.stats.executions, false);
            if bound <= plan.unreduced_preemptions {
                has_ended = self.search(Schedules::All, bound, plan.schedules)?;
                unreduced_runs += self.stats.executions - runs_before;
                self.result.bound("unreduced_runs", unreduced_runs);
            }
            if !has_ended && !self.stats.features.spins {
                let is_required = bound <= plan.min_preemptions;
                let budget = plan.schedules * if is_required { OVERDRAFT } else { 1 };
                has_ended = self.search(Schedules::Reduced, bound, budget)?;
            }
            if !has_ended {
                self.result.bound("unfinished_preemptions", bound);
                break;
            }
            self.result.bound("preemptions", bound);
            completed = Some(bound);
        }
        Ok(completed)
    }

    /// Runs loom, if the code has an ordering that is weaker than `SeqCst`. Returns false if weak
    /// memory could matter and loom finished none of its searches.
    fn reorder(&mut self, most: usize) -> Result<bool, Stop> {
        let features = self.stats.features;
        if !features.weak_orderings {
            return Ok(true);
        }
        // All threads agree on the order of one atomic's values, so it takes two atomics for weak
        // memory to show. With one, loom is only a second opinion.
        let is_needed = features.several_atomics;
        let (runs_before, mut has_ended) = (self.stats.executions, !is_needed);
        for bound in 1..=if is_needed { most.max(1) } else { 1 } {
            let budget = self.plan.schedules / if is_needed { 1 } else { 20 };
            match self.search(Schedules::Loom(features), bound, budget) {
                Ok(true) => self.result.bound("loom_bound", bound),
                Ok(false) => break,
                Err(Stop::Inconclusive(why)) if is_needed && !has_ended => {
                    // The run that met the limit counts too.
                    if self.stats.executions <= runs_before + 1 {
                        let why = format!("weak memory was not explored: {why}");
                        return Err(Stop::Inconclusive(why));
                    }
                    self.result
                        .note(&format!("weak memory was only sampled: {why}"));
                    break;
                }
                Err(Stop::Inconclusive(_)) => break,
                Err(stop) => return Err(stop),
            }
            has_ended = true;
        }
        Ok(has_ended)
    }

    /// Returns whether it has ended within the budget.
    fn search(&mut self, kind: Schedules, preemptions: usize, budget: u64) -> Result<bool, Stop> {
        self.latest = Plan {
            kind,
            preemptions,
            schedules: budget,
            ..self.plan.clone()
        };
        match search(self.subject, &self.latest, self.stats) {
            Ok(()) => Ok(true),
            Err(Stop::OutOfBudget) => Ok(false),
            Err(stop) => Err(stop),
        }
    }
}

fn out_of_budget(preemptions: usize) -> Stop {
    Stop::Inconclusive(format!(
        "the budget ran out before every schedule with up to {preemptions} preemption{} had been \
         tried; nothing failed so far; use fewer steps or threads, or --deep",
        plural(preemptions as u64)
    ))
}

fn is_sequential(subject: &impl Subject) -> bool {
    (0..subject.incarnations())
        .all(|index| subject.info(Incarnation::Scripted(index)).is_sequential())
}
