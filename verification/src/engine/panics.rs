//! Turning a panic of the code under check into a violation.

use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe, PanicHookInfo};
use std::sync::Once;

use super::{Objection, Violation};
use crate::checked::{give_up_thread, short_path};

enum Handler {
    Abandon(Box<dyn FnOnce(Objection)>),
    Unwind(Option<Objection>),
}

thread_local!(static HANDLER: RefCell<Option<Handler>> = const { RefCell::new(None) });

/// From now on, a panic on this thread is passed to `report` and stops the thread for good.
pub fn abandon_thread_on_panic(report: impl FnOnce(Objection) + 'static) {
    install_hook();
    HANDLER.set(Some(Handler::Abandon(Box::new(report))));
}

/// Runs `work`, which is under no checker.
pub fn catch(work: impl FnOnce()) -> Option<Violation> {
    install_hook();
    HANDLER.set(Some(Handler::Unwind(None)));
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    let handler = HANDLER.take();
    outcome.err().map(|_| match handler {
        Some(Handler::Unwind(Some(Objection::Violation(violation)))) => violation,
        _ => Violation::new("panic", "a thread panicked"),
    })
}

fn install_hook() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        // shuttle sets a hook on its first run, and ours must come before that noisy one.
        shuttle::check_dfs(|| {}, None);
        let other_threads = panic::take_hook();
        panic::set_hook(Box::new(move |info| match HANDLER.take() {
            None => other_threads(info),
            Some(Handler::Unwind(first)) => {
                HANDLER.set(Some(Handler::Unwind(first.or(Some(classify(info))))));
            }
            Some(Handler::Abandon(report)) => {
                report(classify(info));
                give_up_thread();
            }
        }));
    });
}

fn classify(info: &PanicHookInfo) -> Objection {
    let payload = info.payload();
    let message = (payload.downcast_ref::<&str>().copied())
        .or(payload.downcast_ref::<String>().map(String::as_str))
        .unwrap_or("no message");
    let (file, line) = info.location().map_or(("", 0), |at| (at.file(), at.line()));
    let (name, message) = if message.starts_with("deadlock") {
        (
            "deadlock",
            "every thread that has not ended waits for another".into(),
        )
    } else if message.starts_with("livelock") || message.starts_with("exceeded max_steps") {
        (
            "progress",
            "the threads go round in circles and never end".into(),
        )
    } else if file.contains("/loom-0.") {
        return Objection::Unmodelled(format!("this is too large for loom, which says: {message}"));
    } else {
        ("panic", format!("{}:{line}: {message}", short_path(file)))
    };
    Objection::Violation(Violation::new(name, message))
}
