//! The faults, evictions and damage that a scenario asks for. They are listed so that the runner
//! can refuse a pass in which one of them never took effect.

use std::sync::Arc;

use pageproof_engine::platform::{Fault, FaultKind};
use pageproof_engine::search::Incarnation;

use super::{Action, Block, ObjectStep, Restart, Scenario, Step};

pub struct ScriptedInjection {
    /// The step as it is written, with a number if several are written alike.
    pub name: String,
    pub is_eviction: bool,
    pub source: InjectionSource,
}

/// Where in the scenario an injection stands.
pub enum InjectionSource {
    Step(Arc<Step>),
    /// The fault on a restart's line, which is armed before this incarnation opens the store.
    Opening(Incarnation),
    /// The damage that ends this incarnation.
    Ending(Incarnation),
}

impl PartialEq for InjectionSource {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            // One line can hold two equal steps.
            (Self::Step(this), Self::Step(that)) => Arc::ptr_eq(this, that),
            (Self::Opening(this), Self::Opening(that))
            | (Self::Ending(this), Self::Ending(that)) => this == that,
            _ => false,
        }
    }
}

/// In the order in which they are written.
pub fn injections(scenario: &Scenario) -> Vec<ScriptedInjection> {
    let (mut all, mut incarnation) = (Vec::new(), 0);
    let mut add = |name: String, fault: Option<Fault>, source| {
        all.push(ScriptedInjection {
            name,
            is_eviction: fault.is_some_and(|fault| fault.kind == FaultKind::Evict),
            source,
        });
    };
    for block in &scenario.blocks {
        for step in block.threads().into_iter().flatten() {
            let fault = match step.action {
                Action::Fail(fault) => Some(fault),
                Action::Object(ObjectStep::FailBackend { .. }) => None,
                _ => continue,
            };
            let source = InjectionSource::Step(Arc::clone(step));
            add(format!("`{}`", step.action), fault, source);
        }
        if let Block::Restart(restart, fault) = block {
            if let Restart::Damage(..) = restart {
                let name = format!("`{}`", Block::Restart(restart.clone(), None));
                let source = InjectionSource::Ending(Incarnation::Scripted(incarnation));
                add(name, None, source);
            }
            incarnation += 1;
            if fault.is_some() {
                let source = InjectionSource::Opening(Incarnation::Scripted(incarnation));
                add(format!("the fault of `{block}`"), *fault, source);
            }
        }
    }
    number_repeated_names(&mut all);
    all
}

fn number_repeated_names(injections: &mut [ScriptedInjection]) {
    let names: Vec<String> = injections.iter().map(|it| it.name.clone()).collect();
    for (index, ScriptedInjection { name, .. }) in injections.iter_mut().enumerate() {
        let count = |names: &[String]| names.iter().filter(|other| *other == name).count();
        if let (number, total @ 2..) = (count(&names[..=index]), count(&names)) {
            *name += &format!(" (number {number} of {total})");
        }
    }
}
