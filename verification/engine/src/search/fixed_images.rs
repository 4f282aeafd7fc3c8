//! The recovery of a fixed set of crash images, apart from any search, so that it can be timed.

use std::sync::Arc;

use foldhash::HashSet;

use super::crash_points::{CrashPoints, Explored};
use super::explorer::{Explorer, Stats};
use super::path::{Start, Stop};
use super::{Effort, Engine, Incarnation, Plan, Subject};
use crate::disk::{ImageLimits, Images, Loss};

const LIMITS: ImageLimits = ImageLimits {
    subsets: 128,
    seed: 0,
};

pub struct FixedImages<S: Subject> {
    subject: Arc<S>,
    plan: Plan,
    points: CrashPoints<S>,
    /// For each point, the losses that leave an image that no earlier one does.
    losses: Vec<Vec<Option<Loss>>>,
}

impl<S: Subject> FixedImages<S> {
    /// Takes the images of the subject's first incarnation, under the plain schedule.
    pub fn new(subject: &Arc<S>) -> Result<Self, Stop> {
        let plan = Plan::new(Engine::Crash, Effort::Quick, LIMITS.seed);
        let (origin, mut explored) = (Start::origin(&**subject), Explored::default());
        let mut stats = Stats::default();
        let mut explorer = Explorer::new(subject, &plan, &mut stats);
        explorer.run_default(Incarnation::Scripted(0), &origin, None, &mut explored)?;

        let mut seen = HashSet::default();
        let losses = explored.points.iter().map(|point| {
            let losses = Images::of(&point.disk, LIMITS).losses.into_iter();
            losses
                .filter(|loss| seen.insert(point.disk.after_power_loss(loss).fingerprint()))
                .map(Some)
                .collect()
        });
        Ok(Self {
            subject: Arc::clone(subject),
            losses: losses.collect(),
            points: explored.points,
            plan,
        })
    }

    /// Makes and checks each image as the crash engine does. Returns how many that counts.
    pub fn run(&self) -> Result<u64, Stop> {
        let mut stats = Stats::default();
        let mut explorer = Explorer::new(&self.subject, &self.plan, &mut stats);
        for (point, losses) in self.points.iter().zip(&self.losses) {
            for loss in losses {
                explorer.try_crash(point, loss)?;
            }
        }
        Ok(stats.images)
    }

    /// Each image, with the allowed states of one moment at which it may be left.
    pub fn images(&self) -> impl Iterator<Item = Start<S>> {
        (self.points.iter().zip(&self.losses))
            .flat_map(|(point, losses)| losses.iter().flat_map(|loss| point.crash(loss).pop()))
    }
}
