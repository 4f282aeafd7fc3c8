//! When the store's periodic work is next due, on the platform's clock.

use std::time::Duration;

use super::Options;

pub const LOG_SYNC_INTERVAL: Duration = Duration::from_secs(1);

pub struct Timers {
    pub next_round: Duration,
    pub next_log_sync: Duration,
}

impl Timers {
    pub fn new(now: Duration, options: &Options) -> Self {
        Self {
            next_round: now + options.flush_interval,
            next_log_sync: now + LOG_SYNC_INTERVAL,
        }
    }
}
