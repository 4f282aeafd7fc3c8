//! The `real` engine: real threads and real files, before the same judge.

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;
use std::{fs, thread};

use anyhow::Context;
use pageproof_engine::platform::{Setup, Trace, Watched, World, empty_disk};
use pageproof_engine::report::{CheckResult, Status};
use pageproof_engine::search::{
    Case, Effort, Life, Objection, Subject, Violation, catch, show_sign_of_life, tell_life,
};

use crate::check::driver::drive;
use crate::check::scenario::{LOG_DIR, Script};

/// A life that notes nothing for this long is taken to be stuck.
const PATIENCE: Duration = Duration::from_secs(30);

pub fn check(
    script: &Arc<Script>,
    effort: Effort,
    result: &mut CheckResult,
) -> anyhow::Result<Option<Violation>> {
    let lives = (0..script.lives()).map(Life::Scripted).chain([Life::Probe]);
    let is_sequential = lives.clone().all(|life| script.shape(life).is_sequential());
    let runs = if is_sequential {
        1
    } else {
        (effort.scale(200) / (20 + script.size as u64)).max(1)
    };
    result.bound("runs", runs);
    for _ in 0..runs {
        let root = tempfile::tempdir().context("cannot make a scratch folder")?;
        fs::create_dir(root.path().join(LOG_DIR).parent().expect("it has one"))?;
        result.executions += 1;
        let (_, mut belief) = script.origin();
        for life in lives.clone() {
            let (mut trace, panic) = live(script, life, root.path());
            if life != Life::Probe {
                result.covered.extend(trace.marks().map(str::to_owned));
                result.mishaps.extend(&trace.mishaps);
            }
            let case = Case {
                life,
                belief: &belief,
                disk: None,
                trace: &trace,
                is_disturbed: false,
            };
            match panic.map_or_else(|| script.judge(&case), |panic| Err(panic.into())) {
                Ok(mut beliefs) => (_, belief) = beliefs.pop().expect("one from the start"),
                Err(Objection::Unmodelled(why)) => {
                    result.message = Some(why);
                    return Ok(None);
                }
                Err(Objection::Violation(violation)) => {
                    trace.entries.truncate(violation.at.unwrap_or(usize::MAX));
                    let message =
                        format!("{}\n\n{}", tell_life(&trace).join("\n"), violation.message);
                    return Ok(Some(Violation {
                        message,
                        ..violation
                    }));
                }
            }
        }
    }
    result.status = Status::Sampled;
    Ok(None)
}

/// Threads that are stuck, or that outlive a panic, end with the process.
fn live(script: &Arc<Script>, life: Life, root: &Path) -> (Trace, Option<Violation>) {
    let world = Arc::new(World::new(&Setup::new(empty_disk(None))));
    let (ending, endings) = channel();
    let panics = ending.clone();
    let guard = move |work: Box<dyn FnOnce()>| {
        if let Some(panic) = catch(work) {
            let _ = panics.send(Some(panic));
        }
    };
    let stage = Watched::new(Arc::clone(&world), Arc::new(guard));
    let (script, root) = (Arc::clone(script), root.to_owned());
    thread::spawn(move || ending.send(catch(|| drive(&script, life, &stage, &root))));

    let (mut noted, mut silence) = (0, Duration::ZERO);
    let panic = loop {
        show_sign_of_life();
        match endings.recv_timeout(PATIENCE / 10) {
            Err(RecvTimeoutError::Timeout) if world.trace_length() > noted => {
                (noted, silence) = (world.trace_length(), Duration::ZERO);
            }
            Err(RecvTimeoutError::Timeout) if silence < PATIENCE => silence += PATIENCE / 10,
            Err(_) => {
                break Some(Violation::new(
                    "deadlock",
                    format!("no thread has got anywhere for {PATIENCE:?}"),
                ));
            }
            Ok(panic) => break panic,
        }
    };
    (world.take().0, panic)
}
