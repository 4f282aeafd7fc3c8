//! The test oracle, which decides whether a crash image is acceptable.

use anyhow::Result;
use pageproof_engine::disk::{Fingerprint, Loss, Tree};

use super::recorder::{Recording, Snapshot};

pub trait Oracle: Sync {
    /// Says why `image` is unacceptable after the program has `printed` this. `None` accepts it.
    fn judge(&self, image: &Snapshot, printed: &[u8]) -> Result<Option<Rejection>>;

    /// Output may acknowledge work, and so change what an image must hold. Two amounts of output
    /// have the same id if the oracle expects the same after both.
    fn expectation_id(&self, printed_bytes: usize) -> usize {
        printed_bytes
    }

    fn key(&self, recording: &Recording, image: &Tree, point: usize) -> VerdictKey {
        let printed = recording.printed_at(point);
        (image.fingerprint(), self.expectation_id(printed.len()))
    }
}

/// An image and an expectation id, which are all that a verdict depends on.
pub type VerdictKey = (Fingerprint, usize);

#[derive(Clone, Debug, thiserror::Error)]
#[error("{reason}")]
pub struct Rejection {
    pub violation: &'static str,
    pub reason: String,
    pub timed_out: bool,
}

/// The point of a recording at which the power fails, and the unsynced effects that are lost.
#[derive(Clone)]
pub struct PowerLoss {
    pub point: usize,
    pub loss: Loss,
}

impl PowerLoss {
    pub fn image(&self, recording: &Recording) -> Snapshot {
        let disk = recording.disk_at(self.point).after_power_loss(&self.loss);
        recording.snapshot(disk.cache())
    }
}
