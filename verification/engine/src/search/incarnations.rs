//! The search as a whole: each incarnation in turn, from each disk that the one before may leave.

use std::sync::Arc;

use foldhash::{HashSet, HashSetExt};
use rand::seq::SliceRandom;

use super::crash_points::CrashPoints;
use super::explorer::{Explorer, Stats};
use super::path::{Start, Stop};
use super::{Ending, Incarnation, Plan, Subject};
use crate::disk::fingerprint;

pub fn search<S: Subject>(subject: &Arc<S>, plan: &Plan, stats: &mut Stats) -> Result<(), Stop> {
    let mut explorer = Explorer::new(subject, plan, stats);
    // Faults and damage are injected last. A bug that needs none is thus reported without any.
    let mut incarnations = Vec::new();
    let mut starts = vec![Start::origin(&**subject)];
    for index in 0..subject.incarnations() {
        let incarnation = Incarnation::Scripted(index);
        let explored = explorer.explore(incarnation, &starts)?;
        explorer.sweep(
            &explored.points,
            true,
            plan.images.div_ceil(subject.incarnations() as u64),
        )?;
        let is_last = index + 1 == subject.incarnations();
        let next = if is_last {
            Vec::new()
        } else {
            explorer.starts_after(incarnation, &explored.ends)?
        };
        incarnations.push((std::mem::replace(&mut starts, next), explored));
    }
    explorer.injections(&incarnations)
}

impl<S: Subject> Explorer<'_, S> {
    /// The distinct states in which the next incarnation may start. Each is probed first, so that
    /// data lost in the crash is blamed on the crash and not on a later step that reads it.
    fn starts_after(
        &mut self,
        incarnation: Incarnation,
        ends: &CrashPoints<S>,
    ) -> Result<Vec<Start<S>>, Stop> {
        let ending = self.subject.info(incarnation).ending;
        let (mut starts, mut seen) = (Vec::new(), HashSet::new());
        for point in ends.iter() {
            let losses = match ending {
                Ending::Exit | Ending::Kill => vec![None],
                Ending::PowerLoss => self.scripted_losses(&point.disk, ends.len()),
            };
            for loss in losses {
                for mut start in point.crash(&loss) {
                    if ending == Ending::Exit {
                        start
                            .path
                            .last_mut()
                            .expect("the incarnation that ended")
                            .crash = None;
                    }
                    if seen.insert((start.disk.fingerprint(), fingerprint(&start.allowed_states))) {
                        starts.push(start);
                    }
                }
            }
        }
        starts[1..].shuffle(&mut self.shared_random);
        let (first_cost, mut kept) = (self.stats.cost, 0);
        // Probing a large disk costs more, so the cost is limited as well as the count.
        let most = self.max_starts();
        let budget = (most as u64).saturating_mul(4);
        for start in starts.iter().take(most) {
            if kept > 0 && self.stats.cost - first_cost > budget {
                break;
            }
            self.inspect(start)?;
            kept += 1;
        }
        self.stats.skipped_schedules |= kept < starts.len();
        starts.truncate(kept);
        Ok(starts)
    }
}
