//! What the crash engine adds to plain crashes: failing calls, the eviction of what a failed sync
//! has dropped, crashes inside recovery, and damage.

use std::collections::VecDeque;

use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};

use super::crashes::CrashPoint;
use super::explorer::{Harvest, Search};
use super::path::{Start, Stop};
use super::run::execute::executions;
use super::run::execution::Execution;
use super::scheduler::schedule::Strategy;
use super::{Life, Subject};
use crate::disk::{ImageLimits, Images, SimDisk};
use crate::platform::{Call, CallKind, Fault, FaultKind, Weakening};

/// Of a level's budget, one part in this many goes to each recovery that is crashed.
const BUDGET_PER_RECOVERY: u64 = 40;
const DAMAGED_CRASH_IMAGES: usize = 3;
/// Evictions within a life get this fraction of the faults' budget, and so do those after a kill.
const EVICTIONS_SHARE: u64 = 5;
const EVICTION_AT_ONCE: Fault = Fault::new(CallKind::Read, FaultKind::Evict, 0);

type Explored<S> = (Vec<Start<S>>, Harvest<S>);

/// Which faults [`Search::inject`] tries.
#[derive(Clone, Copy, PartialEq)]
enum Injection {
    /// Each call fails in each way, and dropped data stays in the kernel's cache.
    FailedCalls,
    /// Dropped data is evicted: that of each sync in turn, and any that is there already.
    Evictions,
}

impl<S: Subject> Search<'_, S> {
    pub fn mishaps(&mut self, lives: &[Explored<S>]) -> Result<(), Stop> {
        let mut faulted = Harvest::default();
        let for_evictions = self.plan.faults.div_ceil(EVICTIONS_SHARE);
        for (what, budget) in [
            (Injection::FailedCalls, self.plan.faults),
            (Injection::Evictions, for_evictions),
        ] {
            let budget = budget.div_ceil(lives.len() as u64);
            for (index, (starts, _)) in lives.iter().enumerate() {
                self.inject(what, Life::Scripted(index), starts, budget, &mut faulted)?;
            }
        }
        let points: Vec<_> = lives
            .iter()
            .flat_map(|(_, harvest)| harvest.points.iter())
            .collect();
        let mut after_faults: Vec<_> = faulted.points.iter().collect();
        if self.tally.marks.contains("disk.failed") {
            after_faults.extend(&points);
        }
        let killed = self.kills_with_dropped_data(after_faults, for_evictions);
        self.inject(
            Injection::Evictions,
            Life::Probe,
            &killed,
            for_evictions,
            &mut faulted,
        )?;
        self.sweep(&faulted.points, false, self.plan.faults / 2)?;

        self.nest(&[points.clone(), faulted.ends.iter().collect()], 2)?;
        let closed = lives
            .last()
            .and_then(|(_, harvest)| harvest.ends.iter().next());
        self.damage(closed, &points)
    }

    /// Tries each fault under the plain schedule; then, for as long as the budget lasts, under
    /// other schedules too. An eviction that has taken place is tried again one read later.
    fn inject(
        &mut self,
        what: Injection,
        life: Life,
        starts: &[Start<S>],
        budget: u64,
        harvest: &mut Harvest<S>,
    ) -> Result<(), Stop> {
        let limit = self.tally.cost + budget;
        let mut tried = Vec::new();
        for start in starts.iter().take_while(|_| budget > 0) {
            let plain = self.execute_plain(life, start, None);
            let mut faults = match what {
                Injection::FailedCalls => self.faults_among(&plain.calls),
                Injection::Evictions => self.evictions_in(life, start, &plain),
            };
            faults.retain(|fault| life == Life::Probe || self.plan.part.has(fault.after as u64));
            faults.shuffle(&mut self.random);
            // A failed read changes nothing on the disk, so those can best be spared.
            faults.sort_by_key(is_failed_read);
            self.tally.untried_faults += faults.len() as u64;
            let mut faults = VecDeque::from(faults);
            while let Some(fault) = faults.pop_front() {
                if self.tally.cost >= limit {
                    self.tally.skipped_mishaps = true;
                    return Ok(());
                }
                let ends = harvest.ends.len();
                let trace = self.run_plain(life, start, Some(fault), harvest)?.trace;
                self.tally.faults += 1;
                let has_evicted = trace.entries.iter().any(|entry| entry.event.is_eviction());
                match fault.with_later_eviction().filter(|_| has_evicted) {
                    Some(later) => faults.push_back(later),
                    None => self.tally.untried_faults -= 1,
                }
                self.kill_at_ends(harvest, ends)?;
                tried.push((start, fault));
            }
        }
        tried.retain(|(_, fault)| {
            !is_failed_read(fault) && !self.subject.shape(life).is_sequential()
        });
        while let Some(&(start, fault)) = tried
            .choose(&mut self.random)
            .filter(|_| self.tally.cost < limit)
        {
            let strategy = Strategy::Sampled {
                seed: self.random.random(),
            };
            let setup = self.setup(life, start, Some(fault));
            let ends = harvest.ends.len();
            // With no budget, two schedules are run.
            for execution in executions(self.subject, life, setup, strategy, 0) {
                self.visit(life, start, Some(fault), &execution, harvest)?;
            }
            self.kill_at_ends(harvest, ends)?;
        }
        Ok(())
    }

    /// After a failed sync, try a kill as well as a power loss: recovery then reads data that never
    /// reached the disk.
    fn kill_at_ends(&mut self, harvest: &Harvest<S>, known: usize) -> Result<(), Stop> {
        harvest
            .ends
            .iter()
            .skip(known)
            .try_for_each(|end| self.try_crash(end, &None))
    }

    /// A sample of the kills that leave dropped data in the kernel's cache.
    fn kills_with_dropped_data(
        &mut self,
        mut points: Vec<&CrashPoint<S>>,
        most: u64,
    ) -> Vec<Start<S>> {
        points.shuffle(&mut self.random);
        let points = points
            .iter()
            .filter(|point| shows_dropped_data(&point.disk));
        let starts = points.flat_map(|point| point.crash(&None));
        starts.take(most as usize).collect()
    }

    /// The earliest evictions. A recovery is here for the data that it inherits, so its own syncs
    /// are left to succeed.
    fn evictions_in(&self, life: Life, start: &Start<S>, plain: &Execution) -> Vec<Fault> {
        let mut faults = self.faults_among(&plain.calls);
        faults.retain(|fault| fault.kind == FaultKind::Drop && life != Life::Probe);
        for fault in &mut faults {
            fault.evict_after = Some(0);
        }
        if plain.trace.has_fault() || shows_dropped_data(&start.disk) {
            faults.push(EVICTION_AT_ONCE);
        }
        faults
    }

    fn faults_among(&self, calls: &[Call]) -> Vec<Fault> {
        let swallows = self
            .plan
            .sabotage
            .as_ref()
            .is_some_and(|site| site.kind == Weakening::SwallowError);
        let mut faults = Vec::new();
        for call in CallKind::ALL {
            for (after, made) in calls.iter().filter(|made| made.kind == call).enumerate() {
                let kinds = call
                    .faults()
                    .iter()
                    .filter(|_| made.is_swallowed || !swallows);
                faults.extend(kinds.map(|&kind| Fault::new(call, kind, after)));
            }
        }
        faults
    }

    /// Crashes the recovery from a sample of `pools`, for the `depth`th crash in a row.
    fn nest(&mut self, pools: &[Vec<&CrashPoint<S>>], depth: usize) -> Result<(), Stop> {
        let budget = self.plan.nested;
        if depth > self.plan.depth || budget == 0 {
            return Ok(());
        }
        self.tally.skipped_mishaps = true;
        let (mut starts, mut harvest) = (Vec::new(), Harvest::default());
        let limit = self.tally.cost + budget / 2;
        for pool in pools
            .iter()
            .cycle()
            .take(budget.div_ceil(BUDGET_PER_RECOVERY) as usize)
        {
            if let Some(point) = pool
                .choose(&mut self.random)
                .filter(|_| self.tally.cost < limit)
            {
                let start = self.any_crash(point);
                self.run_plain(Life::Probe, &start, None, &mut harvest)?;
                starts.push(start);
            }
        }
        if self.plan.faults > 0 {
            let what = Injection::FailedCalls;
            self.inject(what, Life::Probe, &starts, budget / 3, &mut harvest)?;
        }
        let points_before = self.tally.crash_points;
        self.sweep(&harvest.points, false, budget)?;
        if self.tally.crash_points > points_before {
            self.tally.crashes_deep = depth;
        }
        self.nest(&[harvest.points.iter().collect()], depth + 1)
    }

    /// A kill as often as a power loss.
    fn any_crash(&mut self, point: &CrashPoint<S>) -> Start<S> {
        let limits = ImageLimits {
            subsets: 16,
            seed: self.random.random(),
        };
        let loss = Images::of(&point.disk, limits)
            .losses
            .choose(&mut self.random)
            .cloned();
        let mut starts = point.crash(&loss.filter(|_| self.random.random()));
        starts.swap_remove(self.random.random_range(0..starts.len()))
    }

    fn damage(
        &mut self,
        closed: Option<&CrashPoint<S>>,
        points: &[&CrashPoint<S>],
    ) -> Result<(), Stop> {
        if self.plan.damage == 0 {
            return Ok(());
        }
        // The later points have more in the log.
        let crashed =
            points[points.len() / 3..].choose_multiple(&mut self.random, DAMAGED_CRASH_IMAGES);
        for point in closed
            .into_iter()
            .chain(crashed.copied())
            .collect::<Vec<_>>()
        {
            let limit =
                self.tally.cost + self.plan.damage.div_ceil(1 + DAMAGED_CRASH_IMAGES as u64);
            let start = point.crash(&point.total_loss()).swap_remove(0);
            let mut damages = self.subject.damages(&start.disk);
            damages.shuffle(&mut self.random);
            for damage in damages {
                self.tally.skipped_mishaps = true;
                if self.tally.cost >= limit {
                    break;
                }
                self.tally.damages += 1;
                self.inspect(&start.damaged(self.subject, &damage))?;
            }
        }
        Ok(())
    }
}

fn is_failed_read(fault: &Fault) -> bool {
    (fault.call, fault.kind) == (CallKind::Read, FaultKind::Eio)
}

fn shows_dropped_data(disk: &SimDisk) -> bool {
    let paths = disk.cache().walk();
    let mut files = paths
        .iter()
        .flat_map(|(path, _)| disk.cache().resolve(path));
    files.any(|file| disk.shows_dropped_data(file))
}
