//! The stack under a scenario, as the engines see it.

use std::path::Path;
use std::sync::Arc;

use pageproof_engine::disk::SimDisk;
use pageproof_engine::platform::{Backend, Checked, Trace, empty_disk};
use pageproof_engine::search::{Beliefs, Case, Damage, Ending, Life, Objection, Shape, Subject};

use super::damages::damages;
use super::{Belief, judge};
use crate::check::driver::drive;
use crate::check::scenario::{
    Action, Contents, LOG_DIR, Outcome, Restart, Script, StoreNote, smaller,
};

/// Far more than a page takes, from its allocation to its recovery.
const TURNS_FOR_EACH_PAGE: usize = 2_000;
const BELIEVED_PAGES_IN_A_RUN: u64 = 500;
const TURNS_FOR_EACH_LIFE: usize = 300_000;

impl Subject for Script {
    type Belief = Belief;
    type Finding = Contents;

    fn origin(&self) -> (SimDisk, Belief) {
        (
            empty_disk(Path::new(LOG_DIR).parent()),
            Belief::empty_store(),
        )
    }

    fn lives(&self) -> usize {
        self.life_count()
    }

    fn shape(&self, life: Life) -> Shape {
        let (config, script) = (&self.scenario.config, self.life(life));
        let background = if self.has_background(life) {
            let for_objects =
                usize::from(self.uses_objects) * (1 + usize::from(config.has_compression()));
            1 + usize::from(config.is_delayed()) + for_objects
        } else {
            0
        };
        Shape {
            threads: Some(script.width() + background),
            clock_moves: script
                .steps()
                .any(|step| matches!(step.action, Action::Tick(_))),
            ending: match script.ending {
                Restart::Reopen | Restart::Damage(..) => Ending::Exit,
                Restart::Kill => Ending::Kill,
                Restart::PowerLoss => Ending::PowerLoss,
            },
            most_turns: TURNS_FOR_EACH_LIFE + TURNS_FOR_EACH_PAGE * self.size,
        }
    }

    fn run<B: Backend>(self: &Arc<Self>, life: Life, stage: &Checked<B>) {
        drive(self, life, stage, Path::new("/"));
    }

    fn judge(&self, case: &Case<Belief>) -> Result<Beliefs<Belief>, Objection> {
        judge(self, case)
    }

    fn cost_of_judging(beliefs: &Beliefs<Belief>) -> u64 {
        let contents = beliefs.iter().flat_map(|(_, belief)| belief.allowed());
        contents.map(|pages| 1 + pages.len() as u64).sum::<u64>() / BELIEVED_PAGES_IN_A_RUN
    }

    fn finding(&self, inspection: &Trace) -> Option<Contents> {
        inspection
            .entries
            .iter()
            .find_map(|entry| match entry.note()? {
                StoreNote::Ended(_, Outcome::Surveyed(contents)) => Some(contents.clone()),
                _ => None,
            })
    }

    fn allows(&self, belief: &Belief, finding: &Contents) -> bool {
        belief.allowed().contains(finding)
    }

    fn damages(&self, image: &SimDisk) -> Vec<Damage> {
        damages(image, self.scenario.config.page_size() as u64)
    }

    fn after_damage(&self, belief: &Belief, damage: &Damage) -> Belief {
        belief.damaged(damage)
    }

    /// A segment's name is mostly the store's id, which is always 1 here, and leading zeros.
    fn shorten(text: &str) -> String {
        let mut parts = text.split("/0000000000000001-");
        let first = parts.next().unwrap_or_default().to_owned();
        parts.fold(first, |before, rest| {
            let zeros = rest
                .bytes()
                .take(15)
                .take_while(|&digit| digit == b'0')
                .count();
            format!("{before}/…{}", &rest[zeros..])
        })
    }

    fn smaller(&self) -> impl Iterator<Item = Self> {
        smaller(&self.scenario).map(Self::new)
    }
}
