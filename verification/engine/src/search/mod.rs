//! The engines: ways to run a [`Subject`] many times, crash it, and find the smallest failure.
//! They know nothing of the stack or of scenarios, and so serve the testbed as well.

mod crashes;
mod damage;
mod deepen;
mod describe;
mod explorer;
mod fixed_images;
mod injection;
mod path;
mod plan;
mod run;
mod sabotage;
mod saved;
mod scheduler;
mod shrink;
mod subject;
mod timeline;
mod verdict;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use damage::{Damage, DamageKind};
pub use describe::describe_trace;
pub use fixed_images::FixedImages;
pub use path::{Segment, Stop, replay_path};
pub use plan::{Effort, Plan};
pub use run::execution::{heartbeat, heartbeats};
pub use run::panics::catch;
pub use run::watchdog::Watchdog;
pub use sabotage::try_sabotage;
pub use saved::{NO_LONGER_FAILS, SavedFailure, SearchResult, SearchSpec};
pub use subject::{
    AllowedOverTime, Ending, Incarnation, IncarnationInfo, Observed, RunError, Subject, Violation,
};
pub use verdict::{Counterexample, explore};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Engine {
    /// Every interleaving up to a preemption bound, and weak memory
    Loom,
    /// Sampled interleavings, by PCT and at random
    Shuttle,
    /// Interleavings, power losses, failing calls and damage
    Crash,
    /// Real threads and real files
    Real,
}

impl Engine {
    pub const ALL: [Self; 4] = [Self::Loom, Self::Shuttle, Self::Crash, Self::Real];
}

impl fmt::Display for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
