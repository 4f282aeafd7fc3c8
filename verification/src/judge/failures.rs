//! Which calls may fail and which must, and what the scenario itself expects.

use std::collections::BTreeSet;

use pageproof::Place;

use super::belief::lasting_promise;
use super::excuses::is_rightly_refused;
use super::{Belief, Moment, Ruling};
use crate::checked::{CallKind, Event};
use crate::engine::{Case, Life, Violation};
use crate::scenario::{
    Action, Call, Failure, FailureKind, ObjectStep, Outcome, Page, Request, Script, Step,
    StoreNote, Value, Verb, layout, show,
};

pub struct Failures<'a> {
    script: &'a Script,
    case: &'a Case<'a, Belief>,
    is_open: bool,
    /// The threads in whose present call a write or a sync has failed.
    struck: BTreeSet<usize>,
    /// Those in whose present call the object cache's backend has failed as planned.
    let_down: BTreeSet<usize>,
    /// Whether a write or a sync has failed since the store was opened, and whether a call has ended on it.
    is_doomed: bool,
    has_stopped: bool,
    fsck: Option<&'a Outcome>,
    met_damage: bool,
    last_failure: Option<&'a Failure>,
}

impl<'a> Failures<'a> {
    pub fn new(script: &'a Script, case: &'a Case<'a, Belief>) -> Self {
        Self {
            script,
            case,
            is_open: false,
            struck: BTreeSet::new(),
            let_down: BTreeSet::new(),
            is_doomed: false,
            has_stopped: false,
            fsck: None,
            met_damage: false,
            last_failure: None,
        }
    }

    pub fn see(&mut self, moment: &Moment<'a>) -> Ruling {
        let thread = moment.entry.thread;
        match (&moment.entry.event, moment.note, moment.call) {
            (
                Event::Fault {
                    call: CallKind::Write | CallKind::Sync | CallKind::DirSync,
                    ..
                },
                _,
                call,
            ) => {
                self.struck.extend(call.map(|_| thread));
                // A background thread can be struck before the opening has returned.
                self.is_doomed |= self.is_open || call.is_none();
                Ok(())
            }
            (Event::Mark("objects.backend-failed"), ..) => {
                self.let_down.insert(thread);
                Ok(())
            }
            (_, Some(StoreNote::Began(Call::Open)), _) => {
                self.is_doomed = false;
                Ok(())
            }
            (_, Some(StoreNote::Began(_)), Some((call, outcome))) if self.has_stopped => {
                let writes = matches!(
                    call.action(),
                    Some(
                        Action::Write(_)
                            | Action::Erase(_)
                            | Action::Copy(_)
                            | Action::Priority(..)
                            | Action::Truncate(_)
                            | Action::Delete(_)
                    )
                );
                must_fail(writes, call, outcome, "after a write or a sync had failed")
            }
            (_, Some(StoreNote::Ended(call, outcome)), _) => {
                let was_struck = self.struck.remove(&thread);
                self.has_stopped |= was_struck && self.is_open;
                // The first two have succeeded once they are in the log, and freeing the space
                // comes after. A read that cannot make room for its object does without.
                let only_frees = matches!(
                    call.action(),
                    Some(
                        Action::Truncate(_)
                            | Action::Delete(_)
                            | Action::Object(ObjectStep::Request(Request {
                                verb: Verb::Get(_),
                                ..
                            }))
                    )
                );
                must_fail(
                    was_struck && !only_frees,
                    call,
                    outcome,
                    "though its own write or sync failed",
                )?;
                let is_unclean = matches!(call, Call::Close) && self.is_doomed;
                must_fail(
                    is_unclean,
                    call,
                    outcome,
                    "after a write or a sync had failed",
                )?;
                self.end(call, outcome, moment)
            }
            _ => Ok(()),
        }
    }

    fn end(&mut self, call: &Call, outcome: &'a Outcome, moment: &Moment) -> Ruling {
        if let Some(failure) = outcome.failure() {
            self.last_failure = Some(failure);
            self.met_damage |=
                !matches!(call, Call::Fsck) && matches!(failure.kind, FailureKind::Damaged(..));
        }
        let was_let_down = self.let_down.remove(&moment.entry.thread);
        match (call, outcome.failure()) {
            // It is judged by what the opening then finds, which tells more.
            (Call::Fsck, _) => self.fsck = Some(outcome),
            (_, Some(failure)) if failure.kind == FailureKind::Planned && was_let_down => {}
            (_, Some(failure)) => self.excuse(call, failure, moment.has_faulted)?,
            (Call::Open, None) => self.is_open = true,
            _ => {}
        }
        match call {
            Call::Step(step) if !self.case.is_disturbed => self.expect(step, outcome),
            _ => Ok(()),
        }
    }

    fn excuse(&self, call: &Call, failure: &Failure, has_faulted: bool) -> Ruling {
        let damaged = self.case.belief.damaged_files();
        let has_recovered = self.case.life != Life::Scripted(0);
        let name = match &failure.kind {
            FailureKind::Io if has_faulted => return Ok(()),
            kind if is_rightly_refused(self.script, call, kind) => return Ok(()),
            FailureKind::OutOfMemory
            | FailureKind::PoolClaimed
            | FailureKind::Full
            | FailureKind::NotCached => "bounded",
            FailureKind::Mismatch if damaged.is_empty() => "atomic",
            FailureKind::Damaged(named, _) => {
                // A record may begin in one segment and be damaged in the next.
                let is_log = |path: &str| layout::segment_start(path).is_some();
                let is_named = |path: &String| {
                    named.ends_with(path) || is_log(path) && is_log(&named.to_string_lossy())
                };
                match failure.kind {
                    _ if damaged.iter().any(is_named) => return Ok(()),
                    _ if !damaged.is_empty() => "honest",
                    FailureKind::Damaged(_, Place::Page(_))
                        if !failure.message.contains("too short") =>
                    {
                        "whole-page"
                    }
                    _ => lasting_promise(self.script),
                }
            }
            _ if !damaged.is_empty() => "honest",
            _ if has_recovered && matches!(call, Call::Open | Call::Survey) => {
                lasting_promise(self.script)
            }
            _ => "expect",
        };
        Err(Violation::new(
            name,
            format!("`{call}` must not fail, but does: {}", failure.message),
        ))
    }

    fn expect(&self, step: &Step, outcome: &Outcome) -> Ruling {
        let expected = step.action.expected();
        if expected.is_empty() {
            return Ok(());
        }
        let holds = |((_, held), (page, any)): (&(Page, Value), &(Page, &[Value]))| {
            any.iter().any(|text| {
                text.as_deref()
                    .and_then(|text| self.script.value_of(page, text))
                    == *held
            })
        };
        let found = match outcome {
            Outcome::Done { saw, .. } if !saw.iter().zip(&expected).all(holds) => {
                format!("it read {}", show::values(saw))
            }
            Outcome::Failed(failure) => failure.message.clone(),
            _ => return Ok(()),
        };
        Err(unmet(step, &found))
    }

    pub fn finish(&self) -> Ruling {
        let mut steps = self.script.life(self.case.life).steps();
        let expectation = steps.find(|step| !step.action.expected().is_empty());
        if let Some((step, failure)) = expectation
            .zip(self.last_failure)
            .filter(|_| !self.is_open && !self.case.is_disturbed)
        {
            return Err(unmet(
                step,
                &format!("the store does not open: {}", failure.message),
            ));
        }
        let problem = match self.fsck.map(Outcome::failure) {
            _ if self.case.trace.has_fault() => return Ok(()),
            Some(Some(failure)) if !self.met_damage => {
                format!("the store is whole, but fsck says: {}", failure.message)
            }
            Some(None) if self.met_damage => {
                "fsck finds nothing wrong with a store that cannot be read".into()
            }
            _ => return Ok(()),
        };
        Err(Violation::new("honest", problem))
    }
}

fn must_fail(must: bool, call: &Call, outcome: &Outcome, when: &str) -> Ruling {
    if must && outcome.failure().is_none() {
        return Err(Violation::new(
            "fail-stop",
            format!("`{call}` reports success {when}"),
        ));
    }
    Ok(())
}

fn unmet(step: &Step, found: &str) -> Violation {
    let problem = format!(
        "line {}: `{}` does not hold: {found}",
        step.line, step.action
    );
    Violation {
        is_own_claim: true,
        ..Violation::new("expect", problem)
    }
}
