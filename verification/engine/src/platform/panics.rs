//! A panic hook that captures the panics of the code under check, and prints nothing.

use std::any::Any;
use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe, PanicHookInfo};
use std::sync::Once;

use super::park::{ParkOnPanic, park_at_next_call};

/// What the standard library panics with just before it aborts.
const FATAL: &str = "panic in a destructor during cleanup";

#[derive(Clone, Debug)]
pub struct Panic {
    pub message: String,
    /// File and line. `resume_unwind` gives none.
    pub place: Option<(String, u32)>,
}

struct Handler {
    /// Absent outside a checker, where the caller catches the panic.
    report: Option<Box<dyn FnOnce(Panic)>>,
    unwinds: bool,
    raised: Vec<Panic>,
}

thread_local!(static HANDLER: RefCell<Option<Handler>> = const { RefCell::new(None) });

impl Panic {
    fn of(payload: &(dyn Any + Send), place: Option<(String, u32)>) -> Self {
        let message = (payload.downcast_ref::<&str>().copied())
            .or(payload.downcast_ref::<String>().map(String::as_str))
            .unwrap_or("a thread panicked");
        let message = message.to_owned();
        Self { message, place }
    }

    pub fn is_looms(&self) -> bool {
        (self.place.as_ref()).is_some_and(|(file, _)| file.contains("/loom-0."))
    }
}

/// For a checker's real thread. From now on, a panic is passed to `report` and stops that thread
/// for good: at once, or if it `unwinds`, only once the code has failed to catch it.
pub fn report_panics(unwinds: bool, report: impl FnOnce(Panic) + 'static) {
    handle(Some(Box::new(report)), unwinds);
}

/// Runs `work` on this thread, without loom or shuttle.
pub fn catch_panic(work: impl FnOnce()) -> Option<Panic> {
    handle(None, true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    let raised = HANDLER.take().map(|handler| handler.raised);
    let first = raised.into_iter().flatten().next();
    (outcome.err()).map(|payload| first.unwrap_or_else(|| Panic::of(&*payload, None)))
}

/// Runs all of one of a checker's threads.
pub fn run_thread(work: impl FnOnce()) {
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    let _park = ParkOnPanic::new();
    if let Err(payload) = outcome {
        let escaped = Panic::of(&*payload, None);
        let mut raised = take_panics().into_iter();
        stop((raised.rfind(|panic| panic.message == escaped.message)).unwrap_or(escaped));
    }
}

/// The panics that have been left to unwind since the last call, oldest first.
pub fn take_panics() -> Vec<Panic> {
    HANDLER
        .with_borrow_mut(|handler| Some(std::mem::take(&mut handler.as_mut()?.raised)))
        .unwrap_or_default()
}

fn stop(panic: Panic) {
    let report = HANDLER.take().and_then(|handler| handler.report);
    report.expect("the thread is under a checker")(panic);
    park_at_next_call();
}

fn handle(report: Option<Box<dyn FnOnce(Panic)>>, unwinds: bool) {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        // shuttle sets a hook on its first run, and ours must come before that noisy one.
        shuttle::check_dfs(|| {}, None);
        let other_threads = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !hear(info) {
                other_threads(info);
            }
        }));
    });
    HANDLER.set(Some(Handler {
        report,
        unwinds,
        raised: Vec::new(),
    }));
}

/// Returns whether the panic has been dealt with.
fn hear(info: &PanicHookInfo) -> bool {
    let Some(mut handler) = HANDLER.take() else {
        return false;
    };
    let place = info.location().map(|at| (at.file().to_owned(), at.line()));
    let panic = Panic::of(info.payload(), place);
    if panic.message == FATAL {
        for Panic { message, place } in &handler.raised {
            let (file, line) = place.clone().unwrap_or_default();
            eprintln!("the code under check panicked at {file}:{line}: {message}");
        }
        return false;
    }
    let stops = !handler.unwinds || panic.is_looms();
    handler.raised.push(panic.clone());
    HANDLER.set(Some(handler));
    if stops {
        stop(panic);
    }
    true
}
