//! A scenario made ready to run: cut into the incarnations of a process, with its texts as pages.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use pageproof_engine::platform::Fault;
use pageproof_engine::search::Incarnation;
use xxhash_rust::xxh3::xxh3_128;

use super::injections::{InjectionSource, ScriptedInjection, injections};
use super::syntax::{DEFAULT_FILE, OBJECT_BYTES_PER_LETTER, OBJECT_CLUSTER};
use super::{
    Action, Block, OBJECTS, ObjectStep, Page, Request, Restart, Scenario, Step, Text, Value,
};

/// Under different parents, so that each needs a sync of its own.
pub const STORE_DIR: &str = "store";
pub const LOG_DIR: &str = "disk2/log";

/// No scenario can write these, since they hold a space.
const PROBE_TEXT: &str = "written after recovery";
pub const GARBLED_TEXT: &str = "(bytes that nobody wrote)";

/// More than a change of one record touches in a cluster and its indexes, beside its own bytes.
const PAGES_FOR_A_RECORD: u64 = 24;

pub struct Script {
    pub scenario: Scenario,
    incarnations: Vec<IncarnationScript>,
    inspection: IncarnationScript,
    probe: IncarnationScript,
    /// By the hash of the page that each fills. `a` and `aa` fill the same, and so are one.
    texts: HashMap<u128, Text>,
    /// The pages and the keys of tables that it names.
    pub places: BTreeSet<Page>,
    pub object_keys: BTreeSet<u64>,
    pub uses_objects: bool,
    pub fails_backend: bool,
    /// A trace knows each by its index here.
    pub injections: Vec<ScriptedInjection>,
    /// Every value that some step may commit.
    pub committable: BTreeSet<Value>,
    /// How many steps it has, and pages that they touch or allocate.
    pub size: usize,
}

pub struct IncarnationScript {
    pub opening_fault: Option<Fault>,
    pub blocks: Vec<Block>,
    pub ending: Restart,
}

impl IncarnationScript {
    pub fn steps(&self) -> impl Iterator<Item = &Arc<Step>> {
        self.blocks.iter().flat_map(Block::threads).flatten()
    }

    /// How many of the scenario's threads it takes.
    pub fn width(&self) -> usize {
        self.blocks
            .iter()
            .map(|block| block.threads().len())
            .max()
            .unwrap_or(1)
    }
}

impl Script {
    pub fn new(scenario: Scenario) -> Self {
        let incarnation = |opening_fault, blocks, ending| IncarnationScript {
            opening_fault,
            blocks,
            ending,
        };
        let pages: BTreeSet<Page> = scenario
            .steps()
            .flat_map(|s| s.action.pages())
            .cloned()
            .collect();

        let mut incarnations = Vec::new();
        let (mut fault, mut blocks) = (None, Vec::new());
        for block in &scenario.blocks {
            if let Block::Restart(ending, next_fault) = block {
                incarnations.push(incarnation(
                    fault,
                    std::mem::take(&mut blocks),
                    ending.clone(),
                ));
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
        let has = |is_wanted: fn(&ObjectStep) -> bool| {
            scenario
                .steps()
                .any(|step| matches!(&step.action, Action::Object(step) if is_wanted(step)))
        };
        let object_keys: BTreeSet<u64> = requests(&scenario).map(|request| request.key).collect();
        let get = |&key: &u64| Action::Object(ObjectStep::Request(Request::get(key))).step();
        blocks.extend(object_keys.iter().map(get).map(Block::Step));
        incarnations.push(incarnation(fault, blocks, Restart::Reopen));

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
            .filter(|((file, _), _)| scenario.table(file).is_none())
            .map(|(_, text)| text.clone());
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
            uses_objects: has(|_| true),
            fails_backend: has(|step| matches!(step, ObjectStep::FailBackend { .. })),
            injections: injections(&scenario),
            object_keys,
            places: pages,
            scenario,
            incarnations,
            inspection: incarnation(None, Vec::new(), Restart::Kill),
            probe: incarnation(None, probe, Restart::Kill),
            texts,
            committable: BTreeSet::new(),
        };
        let writes = script
            .scenario
            .steps()
            .filter(|s| matches!(s.action, Action::Write(_)));
        let texts = writes.flat_map(|step| step.action.texts());
        let values = texts.map(|(page, text)| script.value_of(page, text));
        script.committable = values.chain([Some(PROBE_TEXT.into()), None]).collect();
        if script.has_clusters() {
            script.size *= PAGES_FOR_A_RECORD as usize / 4;
        }
        script
    }

    pub fn incarnation_count(&self) -> usize {
        self.incarnations.len()
    }

    pub fn incarnation(&self, incarnation: Incarnation) -> &IncarnationScript {
        match incarnation {
            Incarnation::Scripted(index) => &self.incarnations[index],
            Incarnation::Inspection => &self.inspection,
            Incarnation::Probe => &self.probe,
        }
    }

    pub fn injection_at(&self, source: &InjectionSource) -> usize {
        let index = self.injections.iter().position(|m| m.source == *source);
        index.expect("every fault and damage is listed")
    }

    /// Images are inspected on one thread, whatever the scenario says.
    pub fn has_background(&self, incarnation: Incarnation) -> bool {
        matches!(incarnation, Incarnation::Scripted(_)) && self.scenario.config.has_background()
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

    pub fn has_clusters(&self) -> bool {
        self.uses_objects || !self.scenario.tables.is_empty()
    }

    pub fn clusters(&self) -> impl Iterator<Item = &str> {
        let tables = self.scenario.tables.iter().map(|table| &*table.name);
        tables.chain(self.uses_objects.then_some(OBJECT_CLUSTER))
    }

    /// Whether this file of the store holds records or an index.
    pub fn is_cluster_file(&self, file: &str) -> bool {
        file.split_once('.').is_some_and(|(cluster, _)| {
            self.scenario.table(cluster).is_some() || self.uses_objects && cluster == OBJECT_CLUSTER
        })
    }

    /// The clusters that the step works in.
    pub fn clusters_of<'a>(&self, action: &'a Action) -> Vec<&'a str> {
        match action {
            Action::Scan(table) => vec![table],
            Action::Object(ObjectStep::Compress | ObjectStep::FailBackend { .. }) => Vec::new(),
            Action::Object(_) | Action::Tick(_) if self.uses_objects => vec![OBJECT_CLUSTER],
            _ => (action.pages().into_iter())
                .map(|(name, _)| &**name)
                .filter(|name| self.scenario.table(name).is_some())
                .collect(),
        }
    }

    pub fn is_logged(&self, file: &str) -> bool {
        let table = file.split_once('.').filter(|(_, rest)| rest.contains('.'));
        table
            .and_then(|(name, _)| self.scenario.table(name))
            .is_none_or(|table| !table.is_rollback_only)
    }

    pub fn requests(&self) -> impl Iterator<Item = &Request> {
        requests(&self.scenario)
    }

    /// The block that holds the step. One that the checks have added is in none.
    pub fn block_of(&self, step: &Step) -> Option<&Block> {
        let holds = |block: &&Block| {
            block
                .threads()
                .into_iter()
                .flatten()
                .any(|other| std::ptr::eq(&**other, step))
        };
        self.scenario.blocks.iter().find(holds)
    }

    /// An upper bound on the pages of the store that one of its transactions holds.
    pub fn max_pages_of(&self, action: &Action) -> u64 {
        let is_record = |(file, _): &&Page| self.scenario.table(file).is_some();
        let (records, pages): (Vec<_>, Vec<_>) = action.pages().into_iter().partition(is_record);
        let records = match action {
            // Even an empty table has pages to scan.
            Action::Scan(_) => self.places.len().max(1),
            Action::Object(_) | Action::Tick(_) => self.clusters_of(action).len(),
            _ => records.len(),
        };
        pages.len() as u64 + self.max_pages_for_records(records)
    }

    /// As [`Self::max_pages_of`], for a transaction on so many records or objects.
    pub fn max_pages_for_records(&self, records: usize) -> u64 {
        if records == 0 {
            return 0;
        }
        let letters = self
            .requests()
            .filter_map(Request::text)
            .map(|text| text.len());
        let object_pages =
            letters.sum::<usize>() * OBJECT_BYTES_PER_LETTER / self.scenario.config.data_size();
        records as u64 * PAGES_FOR_A_RECORD + 4 * object_pages as u64
    }

    /// What a place holds once `text` is written to it.
    pub fn value_of(&self, (file, _): &Page, text: &str) -> Value {
        if **file == *OBJECTS || self.scenario.table(file).is_some() {
            return Some(text.into());
        }
        let mut page = vec![0; self.scenario.config.data_size()];
        fill(&mut page, text);
        self.identify(&page)
    }
}

fn requests(scenario: &Scenario) -> impl Iterator<Item = &Request> {
    scenario.steps().filter_map(|step| match &step.action {
        Action::Object(ObjectStep::Request(request)) => Some(request),
        _ => None,
    })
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
