//! What a scenario may ask for: it must be small enough to simulate, and its steps must fit its
//! settings and each other.

use std::collections::BTreeSet;

use super::{Action, Block, OBJECT_CLUSTER, Page, Request, Restart, Scenario, Text};

const MAX_STEPS: usize = 1000;
const MAX_FILES: usize = 8;
/// For a file of pages and for a log segment, since the simulated disk keeps them in memory.
const MAX_DISK_FILE_BYTES: u64 = 16 << 20;
/// A table's text is also a key in an index.
const MAX_SHORT_TEXT_BYTES: usize = 32;
const MIN_PAGE_SIZE_FOR_CLUSTERS: usize = 256;
/// The most pages that an empty cluster takes: its header, a unique hash index and a non-unique
/// one.
pub const EMPTY_CLUSTER_PAGES: u64 = 9;

#[derive(Default)]
pub struct Validator {
    pub steps: usize,
    files: BTreeSet<Text>,
    deleted: BTreeSet<Text>,
    prioritized: BTreeSet<Text>,
    has_objects: bool,
}

pub fn check_config(scenario: &Scenario) -> Result<(), String> {
    let config = &scenario.config;
    let named_as_here = |error: pageproof::Error| error.to_string().replace('_', "-");
    config.options().validate().map_err(named_as_here)?;
    let objects = config.object_options().validate();
    objects.map_err(|error| format!("for objects, {}", named_as_here(error)))?;
    if config.number("segment-bytes") > MAX_DISK_FILE_BYTES {
        return Err(format!(
            "in a scenario, segment-bytes is at most {MAX_DISK_FILE_BYTES}"
        ));
    }
    Ok(())
}

impl Validator {
    pub fn admit(&mut self, scenario: &Scenario, block: &Block) -> Result<(), String> {
        self.steps += 1;
        if self.steps > MAX_STEPS {
            return Err(format!("a scenario has at most {MAX_STEPS} steps"));
        }
        let action = match block {
            Block::Step(step) => &step.action,
            Block::Restart(Restart::Damage(_, Some(page)), _) => &Action::Peek(page.clone()),
            _ => return Ok(()),
        };
        let needs_connection = matches!(action, Action::Peek(_) | Action::Keep(_));
        if needs_connection && matches!(block, Block::Step(_)) && !scenario.config.has_connections()
        {
            return Err("this step needs `config connections=on`".into());
        }
        check_sizes(scenario, action)?;
        check_tables(scenario, action)?;
        self.check_files(scenario, action)
    }

    fn check_files(&mut self, scenario: &Scenario, action: &Action) -> Result<(), String> {
        match action {
            Action::Delete(file) => _ = self.deleted.insert(file.clone()),
            Action::Priority(file, _) => _ = self.prioritized.insert(file.clone()),
            Action::Object(_) => self.has_objects = true,
            _ => {}
        }
        if let Some(file) = self.deleted.intersection(&self.prioritized).next() {
            return Err(format!(
                "a scenario cannot both delete `{file}` and give it a priority"
            ));
        }
        self.files.extend(action.whole_file().cloned());
        self.files
            .extend(action.pages().into_iter().map(|(file, _)| file.clone()));
        if self.files.len() > MAX_FILES {
            return Err(format!("a scenario has at most {MAX_FILES} files"));
        }

        let config = &scenario.config;
        let tables = scenario.tables.iter().map(|table| &*table.name);
        let clusters = tables.chain(self.has_objects.then_some(OBJECT_CLUSTER));
        for (cluster, count) in clusters.zip(1..) {
            let min_size = count * EMPTY_CLUSTER_PAGES * config.page_size() as u64;
            if config.max_size().is_some_and(|size| size < min_size) {
                return Err(format!(
                    "max-size must be {min_size} or more, or the store cannot be set up"
                ));
            }
            if config.page_size() < MIN_PAGE_SIZE_FOR_CLUSTERS {
                return Err(format!(
                    "tables and objects need a page-size of {MIN_PAGE_SIZE_FOR_CLUSTERS} or more"
                ));
            }
            let prefix = format!("{cluster}.");
            if let Some(file) = self.files.iter().find(|file| file.starts_with(&prefix)) {
                return Err(format!(
                    "files with names like `{file}` belong to the cluster `{cluster}`"
                ));
            }
        }
        Ok(())
    }
}

fn check_sizes(scenario: &Scenario, action: &Action) -> Result<(), String> {
    let last = MAX_DISK_FILE_BYTES / scenario.config.page_size() as u64 - 1;
    let is_too_far = |(file, number): &Page| *number > last && !scenario.is_table(file);
    if action.pages().into_iter().any(is_too_far) {
        return Err(format!("with this page-size, the last page is {last}"));
    }
    let texts = action.texts();
    let of_records = texts
        .iter()
        .filter(|((file, _), _)| scenario.is_table(file));
    let of_object = action.request().and_then(Request::text);
    let mut short_texts = of_records.map(|&(_, text)| text).chain(of_object);
    if short_texts.any(|text| text.len() > MAX_SHORT_TEXT_BYTES) {
        return Err(format!(
            "the text of a record or an object has at most {MAX_SHORT_TEXT_BYTES} bytes"
        ));
    }
    let data_size = scenario.config.data_size();
    if texts.iter().any(|(_, text)| text.len() > data_size) {
        return Err(format!("a page holds {data_size} bytes; raise page-size"));
    }
    Ok(())
}

fn check_tables(scenario: &Scenario, action: &Action) -> Result<(), String> {
    let is_table = |file: &Text| scenario.is_table(file);
    let is_mixed = |(to, from): &(Page, Page)| is_table(&to.0) != is_table(&from.0);
    let for_pages_only = match action {
        Action::Scan(name) if !is_table(name) => {
            return Err(format!(
                "there is no table `{name}`; add `table {name}` before the first step"
            ));
        }
        Action::Copy(pairs) if pairs.iter().any(is_mixed) => {
            return Err("`copy` cannot go between a table and a page".into());
        }
        Action::Peek((file, _)) => Some(file),
        _ => action.whole_file(),
    };
    match for_pages_only.filter(|file| is_table(file)) {
        Some(table) => Err(format!(
            "`{table}` is a table, and this step is for files of pages"
        )),
        None => Ok(()),
    }
}
