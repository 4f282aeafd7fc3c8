//! A scenario made ready to run: cut into the lives of a process, with its texts as pages.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_128;

use super::syntax::DEFAULT_FILE;
use super::{Action, Block, Page, Restart, Scenario, Step, Text, Value};
use crate::checked::Fault;
use crate::engine::Life;

/// Under different parents, so that each needs a sync of its own.
pub const STORE_DIR: &str = "store";
pub const LOG_DIR: &str = "disk2/log";

/// No scenario can write these, since they hold a space.
const PROBE_TEXT: &str = "written after recovery";
const GARBLED_TEXT: &str = "(bytes that nobody wrote)";

pub struct Script {
    pub scenario: Scenario,
    lives: Vec<LifeScript>,
    inspection: LifeScript,
    probe: LifeScript,
    /// By the hash of the page that each fills. `a` and `aa` fill the same, and so are one.
    texts: HashMap<u128, Text>,
    /// Every value that some step may commit.
    pub committable: BTreeSet<Value>,
    /// How many steps it has, and pages that they touch or allocate.
    pub size: usize,
}

pub struct LifeScript {
    pub opening_fault: Option<Fault>,
    pub blocks: Vec<Block>,
    pub ending: Restart,
}

impl LifeScript {
    pub fn steps(&self) -> impl Iterator<Item = &Arc<Step>> {
        self.blocks.iter().flat_map(Block::lanes).flatten()
    }

    /// How many of the scenario's threads it takes.
    pub fn width(&self) -> usize {
        self.blocks
            .iter()
            .map(|block| block.lanes().len())
            .max()
            .unwrap_or(1)
    }
}

impl Script {
    pub fn new(scenario: Scenario) -> Self {
        let life = |opening_fault, blocks, ending| LifeScript {
            opening_fault,
            blocks,
            ending,
        };
        let pages: BTreeSet<Page> = scenario
            .steps()
            .flat_map(|s| s.action.pages())
            .cloned()
            .collect();

        let mut lives = Vec::new();
        let (mut fault, mut blocks) = (None, Vec::new());
        for block in &scenario.blocks {
            if let Block::Restart(ending, next_fault) = block {
                lives.push(life(fault, std::mem::take(&mut blocks), ending.clone()));
                fault = *next_fault;
            } else {
                blocks.push(block.clone());
            }
        }
        // Whatever the steps left in the caches is read once more before the store is closed.
        blocks.extend(
            pages
                .iter()
                .map(|page| Block::Step(Action::Read(vec![page.clone()]).step())),
        );
        lives.push(life(fault, blocks, Restart::Reopen));

        let probed = pages.first().cloned().unwrap_or((DEFAULT_FILE.into(), 0));
        let probe = [
            Action::Write(vec![(probed, PROBE_TEXT.into())]),
            Action::Sync,
        ];
        let probe = probe.map(|action| Block::Step(action.step())).to_vec();

        let mut texts = HashMap::new();
        let mut page = vec![0; scenario.config.data_size()];
        let written = scenario
            .steps()
            .flat_map(|step| step.action.texts())
            .cloned();
        for text in written.chain([PROBE_TEXT.into()]) {
            fill(&mut page, &text);
            texts.entry(xxh3_128(&page)).or_insert(text);
        }
        let touched = scenario
            .steps()
            .map(|step| 1 + step.action.pages().len())
            .sum::<usize>();
        let mut script = Self {
            size: touched
                + pages
                    .iter()
                    .map(|(_, number)| *number as usize)
                    .max()
                    .unwrap_or(0),
            scenario,
            lives,
            inspection: life(None, Vec::new(), Restart::Kill),
            probe: life(None, probe, Restart::Kill),
            texts,
            committable: BTreeSet::new(),
        };
        let writes = script
            .scenario
            .steps()
            .filter(|s| matches!(s.action, Action::Write(_)));
        let texts = writes
            .flat_map(|step| step.action.texts())
            .map(|text| &**text);
        let values = texts.chain([PROBE_TEXT]).map(|text| script.value_of(text));
        script.committable = values.chain([None]).collect();
        script
    }

    pub fn life_count(&self) -> usize {
        self.lives.len()
    }

    pub fn life(&self, life: Life) -> &LifeScript {
        match life {
            Life::Scripted(index) => &self.lives[index],
            Life::Inspection => &self.inspection,
            Life::Probe => &self.probe,
        }
    }

    /// Images are inspected on one thread, whatever the scenario says.
    pub fn has_background(&self, life: Life) -> bool {
        matches!(life, Life::Scripted(_)) && self.scenario.config.has_background()
    }

    /// What a page with these bytes holds.
    pub fn identify(&self, data: &[u8]) -> Value {
        match self.texts.get(&xxh3_128(data)) {
            Some(text) => Some(text.clone()),
            None => data
                .iter()
                .any(|&byte| byte != 0)
                .then(|| GARBLED_TEXT.into()),
        }
    }

    pub fn is_written_by_some_step(&self, value: &Value) -> bool {
        value.as_deref() != Some(GARBLED_TEXT)
    }

    /// What a page holds once `text` is written to it.
    pub fn value_of(&self, text: &str) -> Value {
        let mut page = vec![0; self.scenario.config.data_size()];
        fill(&mut page, text);
        self.identify(&page)
    }
}

pub fn fill(page: &mut [u8], text: &str) {
    let mut filled = text.len().min(page.len());
    page[..filled].copy_from_slice(&text.as_bytes()[..filled]);
    while filled < page.len() {
        let more = filled.min(page.len() - filled);
        page.copy_within(..more, filled);
        filled += more;
    }
}
