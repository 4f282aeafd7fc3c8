//! What the crash engine adds to plain crashes: failing calls, crashes inside recovery, and damage.

use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};

use super::crashes::CrashPoint;
use super::execute::executions;
use super::path::{Start, Stop};
use super::schedule::Strategy;
use super::search::{Harvest, Search};
use super::{Life, Subject};
use crate::checked::{Call, CallKind, Fault, Weakening};
use crate::disk::{ImageLimits, Images};

/// Of a level's budget, one part in this many goes to each recovery that is crashed.
const BUDGET_PER_RECOVERY: u64 = 40;
const DAMAGED_CRASH_IMAGES: usize = 3;

type Explored<S> = (Vec<Start<S>>, Harvest<S>);

impl<S: Subject> Search<'_, S> {
    pub fn mishaps(&mut self, lives: &[Explored<S>]) -> Result<(), Stop> {
        let mut faulted = Harvest::default();
        for (index, (starts, _)) in lives.iter().enumerate() {
            let budget = self.plan.faults.div_ceil(lives.len() as u64);
            self.fail_calls(Life::Scripted(index), starts, budget, &mut faulted)?;
        }
        self.sweep(&faulted.points, false, self.plan.faults / 2)?;

        let points: Vec<_> = lives
            .iter()
            .flat_map(|(_, harvest)| harvest.points.iter())
            .collect();
        self.nest(&[points.clone(), faulted.ends.iter().collect()], 2)?;
        let closed = lives
            .last()
            .and_then(|(_, harvest)| harvest.ends.iter().next());
        self.damage(closed, &points)
    }

    /// Fails each call of the plain schedule in turn, in each way; then, for as long as the budget
    /// lasts, under other schedules too.
    fn fail_calls(
        &mut self,
        life: Life,
        starts: &[Start<S>],
        budget: u64,
        harvest: &mut Harvest<S>,
    ) -> Result<(), Stop> {
        let limit = self.tally.cost + budget;
        let mut tried = Vec::new();
        for start in starts.iter().take_while(|_| budget > 0) {
            let calls = self.execute_plain(life, start, None).calls;
            let mut faults = self.faults_among(&calls);
            faults.retain(|fault| life == Life::Probe || self.plan.part.has(fault.after as u64));
            faults.shuffle(&mut self.random);
            // A failed read changes nothing on the disk, so those can best be spared.
            faults.sort_by_key(|fault| fault.call == CallKind::Read);
            self.tally.untried_faults += faults.len() as u64;
            for fault in faults {
                if self.tally.cost >= limit {
                    self.tally.skipped_mishaps = true;
                    return Ok(());
                }
                let ends = harvest.ends.len();
                self.run_plain(life, start, Some(fault), harvest)?;
                self.tally.faults += 1;
                self.tally.untried_faults -= 1;
                self.kill_at_ends(harvest, ends)?;
                tried.push((start, fault));
            }
        }
        tried.retain(|(_, fault)| {
            fault.call != CallKind::Read && !self.subject.shape(life).is_sequential()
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

    /// After a failed sync it is a restart with the kernel's cache intact that is most deceived.
    fn kill_at_ends(&mut self, harvest: &Harvest<S>, known: usize) -> Result<(), Stop> {
        harvest
            .ends
            .iter()
            .skip(known)
            .try_for_each(|end| self.try_crash(end, &None))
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
                faults.extend(kinds.map(|&kind| Fault { call, kind, after }));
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
            self.fail_calls(Life::Probe, &starts, budget / 3, &mut harvest)?;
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
