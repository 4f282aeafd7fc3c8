//! Turning a panic of the code under check into a violation.

use crate::platform::{Panic, catch_panic, is_engine_source, short_path};
use crate::search::{RunError, Violation};

pub const DEADLOCK: &str = "deadlock";
pub const PROGRESS: &str = "progress";

/// Runs `work` on this thread, without loom or shuttle.
pub fn catch(work: impl FnOnce()) -> Option<Violation> {
    catch_panic(work).map(|panic| violation(&panic))
}

pub fn run_error(panic: &Panic) -> RunError {
    if panic.is_looms() && !panic.message.starts_with("deadlock") {
        let why = if panic.message.contains("Poison") {
            "loom cannot release a mutex while a panic unwinds".into()
        } else if panic.message.contains("self.threads.len()") {
            "loom can run 4 threads, counting the first and those that have ended".into()
        } else {
            format!("this is too large for loom, which says: {}", panic.message)
        };
        return RunError::Inconclusive(why);
    }
    violation(panic).into()
}

pub fn deadlock() -> Violation {
    Violation::new(
        DEADLOCK,
        "every thread that has not ended waits for another",
    )
}

pub fn livelock() -> Violation {
    Violation::new(PROGRESS, "the threads go round in circles and never end")
}

fn violation(panic: &Panic) -> Violation {
    let is_ours = (panic.place.as_ref()).is_some_and(|(file, _)| is_engine_source(file));
    let is_checkers = panic.is_looms() || is_ours;
    match (&panic.message, &panic.place) {
        (message, _) if is_checkers && message.starts_with("deadlock") => deadlock(),
        (message, _) if is_checkers && message.starts_with("livelock") => livelock(),
        (message, Some((file, line))) => {
            Violation::new("panic", format!("{}:{line}: {message}", short_path(file)))
        }
        (message, None) => Violation::new("panic", message),
    }
}
