//! What a crash may leave, and which promise is broken if it leaves something else.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use pageproof_engine::search::{Damage, Violation};

use crate::check::scenario::{Action, Contents, Page, Script, Value, show};

const MAX_SHOWN: usize = 4;

#[derive(Clone)]
pub struct AllowedStates(Arc<Inner>);

struct Inner {
    allowed: BTreeSet<Contents>,
    /// What was damaged on purpose.
    damaged: Vec<Damage>,
    /// Only for naming a violation, as is `earlier`.
    has_faulted: bool,
    earlier: Option<AllowedStates>,
}

impl Hash for AllowedStates {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.0.allowed, &self.0.damaged).hash(state);
    }
}

impl AllowedStates {
    pub fn empty_store() -> Self {
        let allowed = BTreeSet::from([Contents::new()]);
        Self(Arc::new(Inner {
            allowed,
            damaged: Vec::new(),
            has_faulted: false,
            earlier: None,
        }))
    }

    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub fn allowed(&self) -> &BTreeSet<Contents> {
        &self.0.allowed
    }

    pub fn damages(&self) -> &[Damage] {
        &self.0.damaged
    }

    /// This very belief, if nothing has changed.
    pub fn revised(&self, allowed: BTreeSet<Cow<Contents>>, has_faulted: bool) -> Self {
        let has_faulted = has_faulted || self.0.has_faulted;
        if allowed.iter().map(Cow::as_ref).eq(self.allowed()) && has_faulted == self.0.has_faulted {
            return self.clone();
        }
        let allowed = allowed.into_iter().map(Cow::into_owned).collect();
        Self(Arc::new(Inner {
            allowed,
            has_faulted,
            ..self.successor()
        }))
    }

    pub fn damaged(&self, damage: &Damage) -> Self {
        let mut held = Inner {
            allowed: self.allowed().clone(),
            ..self.successor()
        };
        held.damaged.push(damage.clone());
        Self(Arc::new(held))
    }

    fn successor(&self) -> Inner {
        Inner {
            allowed: BTreeSet::new(),
            damaged: self.0.damaged.clone(),
            has_faulted: self.0.has_faulted,
            earlier: Some(self.clone()),
        }
    }

    fn allows(&self, (page, value): &(Page, Value)) -> bool {
        self.allowed()
            .iter()
            .any(|contents| contents.get(page) == value.as_ref())
    }

    pub fn once_allowed(&self, held: &(Page, Value)) -> bool {
        std::iter::successors(Some(self), |allowed_states| {
            allowed_states.0.earlier.as_ref()
        })
        .any(|then| then.allows(held))
    }

    /// The violation of a store that was found to hold `found`, which is not allowed.
    pub fn reject(&self, script: &Script, found: &Contents) -> Violation {
        let pages: BTreeSet<&Page> = self
            .allowed()
            .iter()
            .chain([found])
            .flat_map(Contents::keys)
            .collect();
        let held = pages
            .into_iter()
            .map(|page| (page.clone(), found.get(page).cloned()));
        let name = match held.into_iter().find(|held| !self.allows(held)) {
            _ if !self.damages().is_empty() => "honest",
            Some(held) if self.once_allowed(&held) => durability_promise(script),
            Some(held) => self.name_of_uncommitted(script, &held.1),
            None if script.scenario.config.is_delayed() && !splits_a_write(script, found) => {
                "prefix"
            }
            None => "atomic",
        };
        let allowed = self.allowed().iter().map(show::contents).collect();
        let message = format!(
            "recovered: {}\nexpected:  {}",
            show::contents(found),
            either(allowed)
        );
        Violation::new(name, message)
    }

    /// Which promise a value breaks that no commit has put in its page.
    pub fn name_of_uncommitted(&self, script: &Script, value: &Value) -> &'static str {
        if !script.is_written_by_some_step(value) {
            "whole-page"
        } else if self.0.has_faulted && script.committable.contains(value) {
            "fail-stop"
        } else {
            "atomic"
        }
    }
}

/// The promise that commits last.
pub fn durability_promise(script: &Script) -> &'static str {
    if script.scenario.config.is_delayed() {
        "prefix"
    } else {
        "durable"
    }
}

pub fn either(choices: BTreeSet<String>) -> String {
    let mut shown: Vec<String> = choices.iter().take(MAX_SHOWN).cloned().collect();
    shown.extend(
        (choices.len() > MAX_SHOWN).then(|| format!("one of {} more", choices.len() - MAX_SHOWN)),
    );
    shown.join("\n       or  ")
}

fn splits_a_write(script: &Script, found: &Contents) -> bool {
    script.scenario.steps().any(|step| {
        let Action::Write(pages) = &step.action else {
            return false;
        };
        let kept = pages
            .iter()
            .filter(|(page, text)| found.get(page) == script.value_of(page, text).as_ref());
        (1..pages.len()).contains(&kept.count())
    })
}
