//! Whether the calls of a life can be put in one order that the model agrees with.
//!
//! Each call takes effect at one instant between its beginning and its end. The judge keeps every
//! state that the model could be in, with which of the calls under way have taken effect in it. A
//! call that ends rules out the states in which it has not. So at any instant, what a crash may
//! leave is what it would leave of one of the states.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use pageproof_model::store::{Change, Store};

use super::belief::{either, lasting_promise};
use super::{Belief, Moment, Ruling};
use crate::disk::{Fingerprint, fingerprint};
use crate::engine::{Case, Objection, Violation, show_sign_of_life};
use crate::scenario::layout::RECORD_HEADER_BYTES;
use crate::scenario::{Action, Call, Outcome, Page, Script, StoreNote, Text, Value, show};

type Model = Store<Text, Text>;

/// Keeps the judge's time and memory bounded: the pages in all states that one life makes it try.
const MOST_WORK: usize = 5_000_000;
const WORK_FOR_EACH_STATE: usize = 20;

/// A bit for each thread whose call has taken effect, and the model's fingerprint.
type Possibility = (u32, Fingerprint);

pub struct History<'a> {
    script: &'a Script,
    at_opening: &'a Belief,
    belief: Belief,
    possibilities: BTreeMap<Possibility, Rc<Model>>,
    work: usize,
    under_way: BTreeMap<usize, (&'a Call, &'a Outcome)>,
    has_faulted: bool,
    will_fault: bool,
}

impl<'a> History<'a> {
    pub fn new(script: &'a Script, case: &Case<'a, Belief>) -> Self {
        let (belief, will_fault) = (case.belief, case.trace.has_fault());
        let models = belief
            .allowed()
            .iter()
            .map(|contents| Model::new(contents.clone()));
        Self {
            script,
            at_opening: belief,
            belief: belief.revised(&belief.allowed().iter().collect(), will_fault),
            possibilities: models
                .map(|model| ((0, fingerprint(&model)), Rc::new(model)))
                .collect(),
            work: 0,
            under_way: BTreeMap::new(),
            has_faulted: false,
            will_fault,
        }
    }

    pub fn belief(&self) -> &Belief {
        &self.belief
    }

    pub fn begin(&mut self, moment: &Moment<'a>) -> Result<(), Objection> {
        let (Some(StoreNote::Began(_)), Some(call)) = (moment.note, moment.call) else {
            return Ok(());
        };
        self.under_way.insert(moment.entry.thread, call);
        let mut unvisited: Vec<_> = self.possibilities.clone().into_iter().collect();
        let work_before = self.work;
        show_sign_of_life();
        while let Some(((done, print), before)) = unvisited.pop() {
            for (thread, (call, outcome)) in
                self.under_way.iter().filter(|(t, _)| done >> **t & 1 == 0)
            {
                for model in self.effects(&before, call, outcome) {
                    let is_new = !Rc::ptr_eq(&model, &before);
                    self.work +=
                        usize::from(is_new) * (WORK_FOR_EACH_STATE + model.visible().len());
                    let after = (
                        done | 1 << thread,
                        if is_new { fingerprint(&*model) } else { print },
                    );
                    if self
                        .possibilities
                        .insert(after, Rc::clone(&model))
                        .is_none()
                    {
                        unvisited.push((after, model));
                    }
                }
            }
            if self.work > MOST_WORK {
                let why = "a crash could leave more states than the judge can follow; add a `sync`, \
                           or use fewer threads or pages";
                return Err(Objection::Unmodelled(why.into()));
            }
        }
        if self.work > work_before {
            self.revise();
        }
        Ok(())
    }

    fn revise(&mut self) {
        let allowed = self
            .possibilities
            .values()
            .map(|model| model.after_crash())
            .collect();
        self.belief = self.belief.revised(&allowed, self.will_fault);
    }

    pub fn end(&mut self, moment: &Moment) -> Ruling {
        let (Some(StoreNote::Ended(_, outcome)), thread) = (moment.note, moment.entry.thread)
        else {
            return Ok(());
        };
        self.has_faulted = moment.has_faulted;
        self.under_way.remove(&thread);
        let done = self
            .possibilities
            .iter()
            .filter(|((done, _), _)| done >> thread & 1 == 1);
        let left: BTreeMap<_, _> = done
            .map(|(&(done, print), model)| ((done ^ 1 << thread, print), Rc::clone(model)))
            .collect();
        if !left.is_empty() {
            let prints = |all: &BTreeMap<Possibility, _>| {
                all.keys().map(|(_, print)| *print).collect::<BTreeSet<_>>()
            };
            let before = std::mem::replace(&mut self.possibilities, left);
            if prints(&before) != prints(&self.possibilities) {
                self.revise();
            }
            return Ok(());
        }
        Err(match outcome {
            Outcome::Surveyed(found) => self.belief.reject(self.script, found),
            Outcome::Done { saw, .. } => self.reject(saw),
            Outcome::Failed(_) => unreachable!("a call can fail in any state"),
        })
    }

    /// What the model may be after the call: nothing, if it could not have ended so here.
    fn effects(&self, model: &Rc<Model>, call: &Call, outcome: &Outcome) -> Vec<Rc<Model>> {
        let unchanged = |is_possible: bool| Vec::from_iter(is_possible.then(|| Rc::clone(model)));
        let change = || self.change(model, call.action()?);
        let models = match outcome {
            Outcome::Surveyed(found) => return unchanged(model.visible() == found),
            Outcome::Failed(failure) => match change().filter(|_| failure.is_unknown) {
                Some(change) => model.commit_unknown(&change),
                None => return unchanged(true),
            },
            Outcome::Done { saw, .. } if !saw.iter().all(|held| shows(model, held)) => Vec::new(),
            Outcome::Done { changed, .. } => match (change(), call, call.action()) {
                (Some(change @ Change::Write(_)), ..) if self.may_delay(changed) => {
                    model.commit_delayed(&change)
                }
                (Some(change), ..) => Vec::from_iter(model.commit(&change)),
                (_, Call::Close, _) | (.., Some(Action::Sync | Action::Checkpoint)) => {
                    Vec::from_iter(model.sync())
                }
                // A store that has stopped no longer syncs, and may not have said so yet.
                (.., Some(&Action::Tick(ms))) if !self.will_fault => Vec::from_iter(model.tick(ms)),
                _ => return unchanged(true),
            },
        };
        models.into_iter().map(Rc::new).collect()
    }

    fn change(&self, model: &Model, action: &Action) -> Option<Change<Text, Text>> {
        Some(match action {
            Action::Write(pages) => Change::Write(
                pages
                    .iter()
                    .map(|(page, text)| (page.clone(), self.script.value_of(text)))
                    .collect(),
            ),
            Action::Copy(pairs) => Change::Write(
                pairs
                    .iter()
                    .map(|(to, from)| (to.clone(), model.visible().get(from).cloned()))
                    .collect(),
            ),
            Action::Truncate((file, pages)) => Change::Truncate(file.clone(), *pages),
            Action::Delete(file) => Change::Truncate(file.clone(), 0),
            _ => return None,
        })
    }

    /// Any record at all overflows a log buffer that is no larger than a header.
    fn may_delay(&self, changed: &[Page]) -> bool {
        let config = &self.script.scenario.config;
        config.is_delayed()
            && (changed.is_empty() || config.number("log-buffer") > RECORD_HEADER_BYTES)
    }

    /// The violation of a read that no order explains.
    fn reject(&self, saw: &[(Page, Value)]) -> Violation {
        let is_possible =
            |held: &&(Page, Value)| self.possibilities.values().any(|model| shows(model, held));
        let is_untouched = |page: &Page| {
            let opened_with = |held: Option<&Text>| {
                self.at_opening
                    .allowed()
                    .iter()
                    .any(|c| c.get(page) == held)
            };
            self.possibilities
                .values()
                .all(|model| opened_with(model.visible().get(page)))
        };
        let name = match saw.iter().find(|held| !is_possible(held)) {
            _ if !self.belief.damaged_files().is_empty() => "honest",
            None => "serial",
            Some(held) if self.at_opening.once_allowed(held) && is_untouched(&held.0) => {
                lasting_promise(self.script)
            }
            Some(held)
                if self.has_faulted && held.1.is_some() && !self.at_opening.once_allowed(held) =>
            {
                self.belief.name_of_uncommitted(self.script, &held.1)
            }
            Some(held) if self.belief.once_allowed(held) => "fresh",
            Some(held) => self.belief.name_of_uncommitted(self.script, &held.1),
        };
        let view = |model: &Rc<Model>| {
            let held = saw
                .iter()
                .map(|(page, _)| (page.clone(), model.visible().get(page).cloned()));
            show::values(&held.collect::<Vec<_>>())
        };
        let expected = either(self.possibilities.values().map(view).collect());
        Violation::new(
            name,
            format!("read:      {}\nexpected:  {expected}", show::values(saw)),
        )
    }
}

fn shows(model: &Model, (page, value): &(Page, Value)) -> bool {
    model.visible().get(page) == value.as_ref()
}
