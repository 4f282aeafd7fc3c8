//! What the engines need to know of the code that they check.

use std::hash::Hash;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Damage, Watchdog};
use crate::disk::SimDisk;
use crate::platform::{SimPlatform, Trace};

/// One run of the process, from its start to its exit or death.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Incarnation {
    /// The subject's own incarnations, counted from 0.
    Scripted(usize),
    /// On one thread: recovers an image, looks at all of it, and writes again.
    Probe,
    /// On one thread: recovers an image and looks at all of it.
    Inspection,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Exit,
    Kill,
    PowerLoss,
}

#[derive(Clone, Copy, Debug)]
pub struct IncarnationInfo {
    /// How many threads the incarnation starts, its first included, if that is known.
    pub threads: Option<usize>,
    pub clock_moves: bool,
    pub ending: Ending,
    /// An incarnation that takes more turns on locks and the disk than this is taken to be endless.
    pub max_steps: usize,
}

impl IncarnationInfo {
    pub fn is_sequential(&self) -> bool {
        self.threads == Some(1)
    }
}

#[derive(Clone, Debug)]
pub struct Violation {
    /// A promise's name, or `expect`, `deadlock`, `panic` or `verify`.
    pub name: String,
    pub message: String,
    /// How many entries of the trace it took to show, if not all.
    pub at: Option<usize>,
    /// Whether the subject broke a claim of its own, which would not be made of a smaller one.
    pub is_own_claim: bool,
}

impl Violation {
    pub fn new(name: &str, message: impl Into<String>) -> Self {
        let (name, message) = (name.to_owned(), message.into());
        Self {
            name,
            message,
            at: None,
            is_own_claim: false,
        }
    }
}

/// Why an execution has not passed.
#[derive(Clone, Debug)]
pub enum RunError {
    Violation(Violation),
    /// A checker or the judge met a limit of its own, which says nothing of the code.
    Inconclusive(String),
}

impl From<Violation> for RunError {
    fn from(violation: Violation) -> Self {
        Self::Violation(violation)
    }
}

/// One incarnation, put before the judge.
pub struct Observed<'a, AllowedStates> {
    pub incarnation: Incarnation,
    pub allowed_states: &'a AllowedStates,
    /// As the incarnation found it. Real files cannot be watched.
    pub disk: Option<&'a SimDisk>,
    pub trace: &'a Trace,
    /// Whether the engine made a call fail that the subject did not ask for.
    pub is_disturbed: bool,
}

/// Each belief with how many entries of the trace precede it. The first has none.
pub type AllowedOverTime<AllowedStates> = Vec<(usize, AllowedStates)>;

pub trait Subject: Send + Sync + Sized + 'static {
    /// What the judge holds that a crash may leave. Clones should be cheap.
    type AllowedStates: Clone + Hash;
    /// What the recovery of an image found in it.
    type Recovered: Hash;

    /// Whether this is a user's code. That may spin, wait for a timeout, catch its own panics, or
    /// differ from run to run, none of which our own stack does.
    const IS_FOREIGN: bool = false;

    /// The disk and the belief before the first incarnation.
    fn origin(&self) -> (SimDisk, Self::AllowedStates);
    fn incarnations(&self) -> usize;
    fn info(&self, incarnation: Incarnation) -> IncarnationInfo;
    fn run(self: &Arc<Self>, incarnation: Incarnation, platform: &SimPlatform);
    fn judge(
        &self,
        observed: &Observed<Self::AllowedStates>,
    ) -> Result<AllowedOverTime<Self::AllowedStates>, RunError>;

    /// For code that runs in the caller's own process, which nothing else would stop.
    fn watchdog(&self) -> Option<&Watchdog> {
        None
    }

    /// In short runs: how much these beliefs took to work out, where that is not negligible.
    fn cost_of_judging(_over_time: &AllowedOverTime<Self::AllowedStates>) -> u64 {
        0
    }

    /// With [`Self::allows`], this spares an image that has passed once a second recovery.
    fn recovered(&self, inspection: &Trace) -> Option<Self::Recovered>;
    fn allows(&self, allowed_states: &Self::AllowedStates, recovered: &Self::Recovered) -> bool;

    /// Ways to damage an image that the subject promises to notice or repair.
    fn damages(&self, _image: &SimDisk) -> Vec<Damage> {
        Vec::new()
    }

    fn after_damage(
        &self,
        allowed_states: &Self::AllowedStates,
        _damage: &Damage,
    ) -> Self::AllowedStates {
        allowed_states.clone()
    }

    /// A line of a report, with what only gets in a reader's way left out.
    fn shorten(text: &str) -> String {
        text.to_owned()
    }

    /// Simpler subjects on which to look for the same violation, the boldest cuts first.
    fn smaller(&self) -> impl Iterator<Item = Self> {
        std::iter::empty()
    }
}
