//! Crash points, the images that they may leave, and the recovery of each.
//!
//! The points of all schedules are gathered first, so that a budget is spread evenly over them:
//! each gets a kill and a total loss before any gets more.

use std::rc::Rc;

use rand::Rng;
use rand::seq::SliceRandom;

use super::crash_points::{CrashPoint, CrashPoints, Explored, Moment};
use super::explorer::Explorer;
use super::path::{Segment, Start, Stop};
use super::run::execution::Execution;
use super::{AllowedOverTime, Incarnation, Subject};
use crate::disk::{Fingerprint, ImageLimits, Images, Loss, Op, SimDisk, fingerprint};
use crate::platform::{Event, Trace};

/// Each point holds on to a disk, so memory sets a limit.
const MAX_POINTS: usize = 100_000;
/// How many subsets of the unsynced effects each point has had after each round.
const ROUNDS: [usize; 6] = [2, 8, 32, 128, 1024, 8192];

impl<S: Subject> Explorer<'_, S> {
    /// A crash point follows each disk operation and each change of the allowed states. If the plan
    /// has no budget for images, a crash loses all that is unsynced. Only a sync then changes the
    /// image, and each point is tried at once.
    pub fn collect_points(
        &mut self,
        start: &Start<S>,
        trace: &Trace,
        over_time: &AllowedOverTime<S::AllowedStates>,
        path: &Rc<[Segment]>,
        explored: &mut Explored<S>,
    ) -> Result<(), Stop> {
        let loses_all = self.plan.images == 0;
        let print = |disk: &SimDisk| {
            if loses_all {
                disk.medium().fingerprint()
            } else {
                disk.fingerprint()
            }
        };
        let mut later = over_time.iter().peekable();
        let (mut disk, mut disk_print) = (&start.disk, print(&start.disk));
        let (mut allowed_states, mut allowed_print) = (&start.allowed_states, 0);
        for at in 0..=trace.entries.len() {
            let mut has_changed = false;
            if let Some(Event::Disk { op, after }) =
                at.checked_sub(1).map(|last| &trace.entries[last].event)
            {
                disk = after;
                if !loses_all || matches!(op, Op::Sync(_)) {
                    (disk_print, has_changed) = (print(disk), true);
                }
            }
            while let Some((_, next)) = later.next_if(|(since, _)| *since <= at) {
                (allowed_states, allowed_print, has_changed) = (next, fingerprint(next), true);
            }
            let moment = || Moment {
                allowed_states: allowed_states.clone(),
                allowed_print,
                path: Rc::clone(path),
                at,
            };
            if at == trace.entries.len() {
                explored.ends.add(disk, disk.fingerprint(), moment());
            }
            if !has_changed || !self.seen_points.insert((disk_print, allowed_print)) {
                continue;
            }
            if loses_all {
                let point = CrashPoint {
                    disk: disk.clone(),
                    moments: vec![moment()],
                };
                self.try_crash(&point, &point.total_loss())?;
            } else if explored.points.len() < MAX_POINTS {
                explored.points.add(disk, disk_print, moment());
            } else {
                self.stats.untried_points += 1;
                self.stats.skipped_injections = true;
            }
        }
        Ok(())
    }

    /// Tries more and more images of each point, until all have been tried or the budget is spent.
    /// `is_shared` says that every shard has found these points, so that each takes only its share.
    pub fn sweep(
        &mut self,
        points: &CrashPoints<S>,
        is_shared: bool,
        budget: u64,
    ) -> Result<(), Stop> {
        let (limit, seed) = (self.stats.cost + budget, self.random.random());
        let is_own = |point: &&CrashPoint<S>| {
            !is_shared || self.plan.part.has(point.disk.fingerprint() as u64)
        };
        let mut open: Vec<&CrashPoint<S>> = points.iter().filter(is_own).collect();
        open.shuffle(&mut self.random);
        self.stats.untried_points += open.len() as u64;
        for subsets in ROUNDS {
            for point in std::mem::take(&mut open) {
                let Images {
                    losses,
                    is_complete,
                } = Images::of(&point.disk, ImageLimits { subsets, seed });
                let is_first_round = subsets == ROUNDS[0];
                let kill = is_first_round.then_some(None);
                for loss in losses.into_iter().rev().map(Some).chain(kill) {
                    if self.stats.cost >= limit {
                        self.stats.skipped_injections = true;
                        return Ok(());
                    }
                    self.try_crash(point, &loss)?;
                }
                self.stats.crash_points += u64::from(is_first_round);
                self.stats.untried_points -= u64::from(is_first_round);
                self.stats.exhausted_points += u64::from(is_complete);
                open.extend((!is_complete).then_some(point));
            }
        }
        self.stats.skipped_injections |= !open.is_empty();
        Ok(())
    }

    /// The power losses to go on from where the subject itself asks for one. The incarnation ended
    /// in `ends` distinct states, which share the budget.
    pub fn scripted_losses(&mut self, disk: &SimDisk, ends: usize) -> Vec<Option<Loss>> {
        let mut losses = vec![disk.total_loss()];
        if self.plan.images > 0 {
            let subsets = (self.max_starts() / ends).max(4);
            let images = Images::of(
                disk,
                ImageLimits {
                    subsets,
                    seed: self.shared_random.random(),
                },
            );
            self.stats.skipped_injections |= !images.is_complete;
            losses.extend(images.losses);
        }
        losses.into_iter().map(Some).collect()
    }

    pub fn try_crash(&mut self, point: &CrashPoint<S>, loss: &Option<Loss>) -> Result<(), Stop> {
        let image = point.image(loss);
        let print = image.fingerprint();
        for moment in &point.moments {
            if !self.has_passed(Incarnation::Probe, print, &moment.allowed_states) {
                self.probe(&moment.start(&image, loss), print)?;
            }
        }
        Ok(())
    }

    /// Probes an image, unless an earlier probe of it shows that it passes.
    pub fn inspect(&mut self, start: &Start<S>) -> Result<(), Stop> {
        let print = start.disk.fingerprint();
        if self.has_passed(Incarnation::Probe, print, &start.allowed_states) {
            return Ok(());
        }
        self.probe(start, print)
    }

    fn has_passed(
        &self,
        incarnation: Incarnation,
        image: Fingerprint,
        allowed_states: &S::AllowedStates,
    ) -> bool {
        let recovered = self.recovered.get(&(incarnation, image));
        recovered.is_some_and(|recovered| self.subject.allows(allowed_states, recovered))
    }

    /// Recovers an image and writes to it; then loses the power and recovers once more, which
    /// shows whether the recovery and the write were as durable as they claimed.
    fn probe(&mut self, start: &Start<S>, print: Fingerprint) -> Result<(), Stop> {
        self.stats.images += u64::from(!self.recovered.contains_key(&(Incarnation::Probe, print)));
        let (execution, allowed_states) = self.recover(Incarnation::Probe, start, print)?;
        let at = execution.trace.entries.len();
        let disk = execution.trace.disk_after(at).unwrap_or(&start.disk);
        let loss = disk.total_loss();
        let image = disk.after_power_loss(&loss);
        let print = image.fingerprint();
        if !self.has_passed(Incarnation::Inspection, print, &allowed_states) {
            let end = Moment::<S> {
                allowed_states,
                allowed_print: 0,
                path: start
                    .path_through(Incarnation::Probe, None, &execution)
                    .into(),
                at,
            };
            self.recover(
                Incarnation::Inspection,
                &end.start(&image, &Some(loss)),
                print,
            )?;
        }
        Ok(())
    }

    /// Runs a probe or an inspection and keeps what it found. Also returns the allowed states at
    /// its end.
    fn recover(
        &mut self,
        incarnation: Incarnation,
        start: &Start<S>,
        print: Fingerprint,
    ) -> Result<(Execution, S::AllowedStates), Stop> {
        let execution = self.execute_default(incarnation, start, None);
        let mut over_time = self.judge(incarnation, start, None, &execution)?;
        if let Some(recovered) = self.subject.recovered(&execution.trace) {
            let shared = self.distinct_recovered.entry(fingerprint(&recovered));
            let shared = Rc::clone(shared.or_insert_with(|| Rc::new(recovered)));
            self.recovered.insert((incarnation, print), shared);
        }
        let (_, allowed_states) = over_time.pop().expect("one from the start");
        Ok((execution, allowed_states))
    }
}
