//! What the user chose on the command line, as a replay file keeps it.

use pageproof_engine::report::CheckResult;
use serde::{Deserialize, Serialize};

use super::expectation::Promise;
use crate::crash::Settings;
use crate::process::Launch;

#[derive(Clone, Serialize, Deserialize)]
pub struct StoreSetup {
    pub launch: Launch,
    pub promise: Promise,
    /// Whether to start from a store that was made, closed and synced beforehand.
    pub skips_creation: bool,
    pub settings: Settings,
}

impl StoreSetup {
    pub(super) fn state_bounds(&self, result: &mut CheckResult) {
        self.settings.state_bounds(result);
        result.bound("promise", self.promise.name());
        if self.skips_creation {
            result.bound("creation", "skipped");
        }
    }
}
