//! Whether the calls of an incarnation can be put in one order that the model agrees with.
//!
//! Each call takes effect at one instant between its beginning and its end. The judge keeps every
//! state that the model could be in, with which of the calls under way have taken effect in it. A
//! call that ends rules out the states in which it has not. So at any instant, what a crash may
//! leave is what it would leave of one of the states.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use pageproof_engine::disk::{Fingerprint, fingerprint};
use pageproof_engine::platform::Entry;
use pageproof_engine::search::{Observed, RunError, Violation, heartbeat};

use super::allowed_states::{durability_promise, either};

use super::AllowedStates;
use super::model::{Model, Semantics};
use super::trace::{TracePoint, first_since_opening, is_fault, may_stop_the_store};
use crate::check::scenario::{
    Action, Call, ObjectStep, Outcome, Page, Request, Script, Step, StoreNote, Value, show,
};

/// Keeps the judge's time and memory bounded: the pages in all states that one incarnation makes it try.
const MAX_WORK: usize = 5_000_000;
const WORK_FOR_EACH_STATE: usize = 20;

/// A bit for each thread whose call has taken effect, and the model's fingerprint.
type Linearization = (u32, Fingerprint);

pub struct LinearizabilityChecker<'a> {
    script: &'a Script,
    entries: &'a [Entry],
    at_opening: &'a AllowedStates,
    allowed_states: AllowedStates,
    linearizations: BTreeMap<Linearization, Rc<Model>>,
    work: usize,
    under_way: BTreeMap<usize, (&'a Call, &'a Outcome)>,
    semantics: Semantics<'a>,
}

impl<'a> LinearizabilityChecker<'a> {
    pub fn new(script: &'a Script, observed: &Observed<'a, AllowedStates>) -> Self {
        let (allowed_states, will_fault) = (observed.allowed_states, observed.trace.has_fault());
        let models = allowed_states
            .allowed()
            .iter()
            .map(|contents| Model::new(script, contents));
        Self {
            script,
            entries: &observed.trace.entries,
            at_opening: allowed_states,
            allowed_states: allowed_states.revised(
                allowed_states.allowed().iter().map(Cow::Borrowed).collect(),
                will_fault,
            ),
            linearizations: models
                .map(|model| ((0, fingerprint(&model)), Rc::new(model)))
                .collect(),
            work: 0,
            under_way: BTreeMap::new(),
            semantics: Semantics {
                script,
                will_fault,
                late_steps: late_steps(script, &observed.trace.entries),
            },
        }
    }

    pub fn allowed_states(&self) -> &AllowedStates {
        &self.allowed_states
    }

    pub fn begin(&mut self, point: &TracePoint<'a>) -> Result<(), RunError> {
        let (Some(StoreNote::Began(_)), Some(call)) = (point.note, point.call) else {
            return Ok(());
        };
        self.under_way.insert(point.entry.thread, call);
        let mut unvisited: Vec<_> = self.linearizations.clone().into_iter().collect();
        let work_before = self.work;
        heartbeat();
        while let Some(((done, hash), before)) = unvisited.pop() {
            for (thread, (call, outcome)) in
                self.under_way.iter().filter(|(t, _)| done >> **t & 1 == 0)
            {
                for model in self.semantics.effects(&before, call, outcome) {
                    let is_new = !Rc::ptr_eq(&model, &before);
                    self.work += usize::from(is_new) * (WORK_FOR_EACH_STATE + model.size());
                    let after = (
                        done | 1 << thread,
                        if is_new { fingerprint(&*model) } else { hash },
                    );
                    if self
                        .linearizations
                        .insert(after, Rc::clone(&model))
                        .is_none()
                    {
                        unvisited.push((after, model));
                    }
                }
            }
            if self.work > MAX_WORK {
                let why = "a crash could leave more states than the judge can follow; add a `sync`, \
                           or use fewer threads or pages";
                return Err(RunError::Inconclusive(why.into()));
            }
        }
        if self.work > work_before {
            self.revise();
        }
        Ok(())
    }

    fn revise(&mut self) {
        let allowed = self
            .linearizations
            .values()
            .map(|model| model.after_crash())
            .collect();
        self.allowed_states = self
            .allowed_states
            .revised(allowed, self.semantics.will_fault);
    }

    pub fn end(&mut self, point: &TracePoint) -> Result<(), Violation> {
        let (Some(StoreNote::Ended(call, outcome)), thread) = (point.note, point.entry.thread)
        else {
            return Ok(());
        };
        self.under_way.remove(&thread);
        let done = self
            .linearizations
            .iter()
            .filter(|((done, _), _)| done >> thread & 1 == 1);
        let left: BTreeMap<_, _> = done
            .map(|(&(done, hash), model)| ((done ^ 1 << thread, hash), Rc::clone(model)))
            .collect();
        if !left.is_empty() {
            let hashes = |all: &BTreeMap<Linearization, _>| {
                all.keys().map(|(_, hash)| *hash).collect::<BTreeSet<_>>()
            };
            let before = std::mem::replace(&mut self.linearizations, left);
            if hashes(&before) != hashes(&self.linearizations) {
                self.revise();
            }
            return Ok(());
        }
        Err(match outcome {
            Outcome::ReadBack(found) => self.allowed_states.reject(self.script, found),
            Outcome::Done { saw, .. } => match (call.action(), &saw[..]) {
                (Some(Action::Object(ObjectStep::Request(request))), [(_, value)]) => {
                    self.reject_answer(request, value)
                }
                _ => self.reject(saw, &self.entries[..point.index]),
            },
            Outcome::Failed(_) => unreachable!("a call can fail in any state"),
        })
    }

    fn reject_answer(&self, request: &Request, saw: &Value) -> Violation {
        let answers = self
            .linearizations
            .values()
            .flat_map(|model| model.answers(request));
        let expected = either(answers.map(|answer| show::quoted(&answer)).collect());
        let name = if self.allowed_states.damages().is_empty() {
            "fresh"
        } else {
            "honest"
        };
        Violation::new(
            name,
            format!("answered:  {}\nexpected:  {expected}", show::quoted(saw)),
        )
    }

    /// The violation of a read that no order explains.
    fn reject(&self, saw: &[(Page, Value)], before: &[Entry]) -> Violation {
        let has_faulted = before.iter().any(is_fault);
        let is_possible =
            |held: &&(Page, Value)| self.linearizations.values().any(|model| shows(model, held));
        let is_untouched = |page: &Page| {
            let opened_with = |held: Value| {
                self.at_opening
                    .allowed()
                    .iter()
                    .any(|c| c.get(page) == held.as_ref())
            };
            self.linearizations
                .values()
                .all(|model| opened_with(model.value_at(page)))
        };
        let name = match saw.iter().find(|held| !is_possible(held)) {
            _ if !self.allowed_states.damages().is_empty() => "honest",
            None => "serial",
            Some(held) if self.at_opening.once_allowed(held) && is_untouched(&held.0) => {
                durability_promise(self.script)
            }
            Some(held) if before.iter().any(|entry| commits(self.script, entry, held)) => "fresh",
            Some(held)
                if has_faulted && held.1.is_some() && !self.at_opening.once_allowed(held) =>
            {
                self.allowed_states
                    .name_of_uncommitted(self.script, &held.1)
            }
            Some(held) if self.allowed_states.once_allowed(held) => "fresh",
            Some(held) => self
                .allowed_states
                .name_of_uncommitted(self.script, &held.1),
        };
        let view = |model: &Rc<Model>| {
            let held = saw
                .iter()
                .map(|(page, _)| (page.clone(), model.value_at(page)));
            show::values(&held.collect::<Vec<_>>())
        };
        let expected = either(self.linearizations.values().map(view).collect());
        Violation::new(
            name,
            format!("read:      {}\nexpected:  {expected}", show::values(saw)),
        )
    }
}

/// The object cache's own thread tells nobody of a write-back that fails, even on a read.
fn late_steps<'a>(script: &Script, entries: &'a [Entry]) -> Vec<&'a Arc<Step>> {
    let hides_failures = script.uses_objects && script.scenario.config.has_background();
    let may_stop_timers = if hides_failures {
        is_fault
    } else {
        may_stop_the_store
    };
    let late =
        first_since_opening(entries, may_stop_timers).map_or(&[][..], |first| &entries[first..]);
    let steps = late.iter().filter_map(|entry| match entry.note()? {
        StoreNote::Ended(Call::Step(step), _) => Some(step),
        _ => None,
    });
    steps.collect()
}

/// Whether the entry acknowledges a step that gave the page that value.
fn commits(script: &Script, entry: &Entry, (page, value): &(Page, Value)) -> bool {
    let Some(StoreNote::Ended(call, Outcome::Done { saw, .. })) = entry.note() else {
        return false;
    };
    match call.action() {
        Some(Action::Write(pages)) => {
            (pages.iter()).any(|(to, text)| to == page && script.value_of(to, text) == *value)
        }
        Some(Action::Copy(pairs)) => {
            (pairs.iter().zip(saw)).any(|((to, _), (_, copied))| to == page && copied == value)
        }
        _ => false,
    }
}

fn shows(model: &Model, (page, value): &(Page, Value)) -> bool {
    model.value_at(page) == *value
}
