//! Giving up on an execution that does not end.

use std::sync::OnceLock;
use std::time::Duration;

use crate::platform::{Place, show_place};

pub struct Watchdog {
    pub timeout: Duration,
    verdict: OnceLock<String>,
}

impl Watchdog {
    pub fn new(timeout: Duration) -> Self {
        let verdict = OnceLock::new();
        Self { timeout, verdict }
    }

    /// A thread cannot be stopped from outside, and each one left behind may keep a core busy. So
    /// once the watchdog has given up, nothing more is run.
    pub fn verdict(&self) -> Option<String> {
        self.verdict.get().cloned()
    }

    pub fn give_up(&self, last_call: Option<Place>) -> String {
        let why = format!(
            "one run has not ended after {:?}. {} It may be in an endless loop, or wait for \
             something that is not the platform's; if it is only slow, raise `timeout`.",
            self.timeout,
            whereabouts(last_call)
        );
        self.verdict.get_or_init(|| why).clone()
    }
}

/// For an execution that has used up its steps.
pub fn endless(last_call: Option<Place>) -> String {
    format!(
        "one run keeps calling the platform and does not end, though every thread gets its turn. \
         {} It may be in an endless loop.",
        whereabouts(last_call)
    )
}

fn whereabouts(last_call: Option<Place>) -> String {
    match last_call {
        Some(place) => format!(
            "The last call of the platform was at {}.",
            show_place(place)
        ),
        None => "It has not called the platform.".into(),
    }
}
