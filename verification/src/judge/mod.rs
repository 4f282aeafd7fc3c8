//! The one judge of every promise. It reads the trace of a life from start to end, whichever
//! engine made it, and tells at each point what a crash there may leave.
//!
//! | Part | Promises |
//! |---|---|
//! | `history`, over `model` | `serial`, `fresh`, `atomic`, `durable`, `prefix` |
//! | `failures`, with `excuses` | `fail-stop`, `honest`, `expect` |
//! | `flushing` | `log-first`, `whole-page`, `progress` |
//! | `bounds` | `bounded`, `pinned` |

mod belief;
mod bounds;
mod damages;
mod excuses;
mod failures;
mod flushing;
mod history;
mod model;
mod subject;

use std::collections::HashMap;

pub use belief::Belief;

use crate::checked::{Entry, Event};
use crate::disk::SimDisk;
use crate::engine::{Beliefs, Case, Objection, Violation};
use crate::scenario::{Call, Outcome, Script, StoreNote};

type Ruling = Result<(), Violation>;

/// An entry of the trace, as the parts of the judge see it.
struct Moment<'a> {
    entry: &'a Entry,
    /// The call that its thread is in, with how that will end.
    call: Option<(&'a Call, &'a Outcome)>,
    note: Option<&'a StoreNote>,
    /// As it stood before.
    disk: Option<&'a SimDisk>,
    /// Whether any call has failed in this life.
    has_faulted: bool,
}

pub fn judge(script: &Script, case: &Case<Belief>) -> Result<Beliefs<Belief>, Objection> {
    let entries = &case.trace.entries;
    let mut history = history::History::new(script, case);
    let mut failures = failures::Failures::new(script, case);
    let mut flushing = flushing::Flushing::new(script, case);
    let bounds = bounds::Bounds::new(script, case);

    let mut beliefs = vec![(0, case.belief.clone())];
    let mut calls = HashMap::new();
    let (mut disk, mut has_faulted) = (case.disk, false);
    for (index, entry) in entries.iter().enumerate() {
        let note = entry.note::<StoreNote>();
        match note {
            Some(StoreNote::Began(_)) => {
                calls.extend(ending(&entries[index..]).map(|end| (entry.thread, end)))
            }
            Some(StoreNote::Harming(damage)) => {
                beliefs.push((index + 1, history.belief().damaged(&damage.path)));
                break;
            }
            _ => has_faulted |= matches!(entry.event, Event::Fault { .. }),
        }
        let moment = Moment {
            entry,
            call: calls.get(&entry.thread).copied(),
            note,
            disk,
            has_faulted,
        };
        history.begin(&moment)?;
        (history.end(&moment))
            .and_then(|()| failures.see(&moment))
            .and_then(|()| flushing.see(&moment))
            .and_then(|()| bounds.see(&moment))
            .map_err(|violation| Violation {
                at: Some(index + 1),
                ..violation
            })?;

        if beliefs
            .last()
            .is_some_and(|(_, last)| !last.is(history.belief()))
        {
            beliefs.push((index + 1, history.belief().clone()));
        }
        match (&entry.event, note) {
            (Event::Disk { after, .. }, _) => disk = Some(after),
            (_, Some(StoreNote::Ended(..))) => drop(calls.remove(&entry.thread)),
            _ => {}
        }
    }
    failures.finish()?;
    Ok(beliefs)
}

/// How the call that begins with the first entry ends.
fn ending(entries: &[Entry]) -> Option<(&Call, &Outcome)> {
    let own = entries
        .iter()
        .filter(|entry| entry.thread == entries[0].thread);
    own.flat_map(Entry::note).find_map(|note| match note {
        StoreNote::Ended(call, outcome) => Some((call, outcome)),
        _ => None,
    })
}

#[cfg(test)]
mod tests;
