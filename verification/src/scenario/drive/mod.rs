//! Runs one life of a scenario against the stack, through its public API, on any stage.
//! It notes what happens and judges nothing.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use pageproof::platform::Disk;
use pageproof::{Error, FileId, Options, PageId, Result, Store, Transaction};

use super::lanes::Lanes;
use super::layout;
use super::script::fill;
use super::{
    Action, Block, Call, Contents, FailureKind, LOG_DIR, Observation, Outcome, Page, Restart,
    STORE_DIR, Script, Step, StoreNote, Text, Value,
};
use crate::checked::Stage;
use crate::engine::{Damage, Harm, Life};

/// Enough for the opening to outlast a fault of the scenario's and one of the engine's.
const OPEN_ATTEMPTS: usize = 3;

pub fn drive<P: Stage>(script: &Arc<Script>, life: Life, stage: &P, root: &Path) {
    let (config, plan) = (&script.scenario.config, script.life(life));
    let has_background = script.has_background(life);
    let log_dir = root.join(if config.has_log_apart() {
        LOG_DIR
    } else {
        STORE_DIR
    });
    let options = config.options().background(has_background).log_dir(log_dir);
    let dir = root.join(STORE_DIR);

    if life == Life::Probe {
        call(stage, Call::Fsck, || fsck(stage, &options, &dir));
    }
    plan.opening_fault
        .into_iter()
        .for_each(|fault| stage.arm(fault));
    let Some(store) = open(stage, &options, &dir) else {
        return;
    };
    let driver = Arc::new(Driver {
        script: Arc::clone(script),
        stage: stage.clone(),
        has_background,
        files: store
            .files()
            .into_iter()
            .map(|(name, id)| (name.into(), id))
            .collect::<BTreeMap<_, _>>()
            .into(),
        store,
    });
    driver.observe();
    if !matches!(life, Life::Scripted(_)) {
        call(stage, Call::Survey, || {
            driver.survey().map(Outcome::Surveyed)
        });
    }
    driver.run_blocks(life);

    let store = Arc::into_inner(driver)
        .expect("every thread has ended")
        .store;
    if matches!(plan.ending, Restart::Kill | Restart::PowerLoss) {
        return stage.die();
    }
    call(stage, Call::Close, || store.close().map(|()| Outcome::DONE));
    if let Restart::Damage(harm, target) = &plan.ending {
        damage(stage, root, *harm, target, config.page_size() as u64);
    }
}

/// What is not there is left alone.
fn damage<P: Stage>(stage: &P, root: &Path, harm: Harm, target: &Option<Page>, page_size: u64) {
    let names = stage.disk().list(&root.join(STORE_DIR)).unwrap_or_default();
    let is_target = |name: &&str| match target {
        Some((file, _)) => layout::page_file(name) == Some(file),
        None => *name == layout::MASTER,
    };
    if let Some(name) = names.iter().flat_map(|name| name.to_str()).rfind(is_target) {
        let (offset, length) = target
            .as_ref()
            .map_or((0, u64::MAX), |(_, page)| (page * page_size, page_size));
        let damage = Damage {
            path: format!("{STORE_DIR}/{name}"),
            harm,
            offset,
            length,
        };
        stage.note(StoreNote::Harming(damage.clone()));
        // If a fault cuts it short, that is damage too.
        if damage.inflict(stage.disk(), root).is_ok() {
            stage.mark("disk.damaged");
        }
    }
}

/// Returns whether it failed for the disk's sake.
fn call<P: Stage>(stage: &P, call: Call, make: impl FnOnce() -> Result<Outcome>) -> bool {
    stage.pause();
    stage.note(StoreNote::Began(call.clone()));
    let outcome = make().unwrap_or_else(|error| Outcome::Failed(error.into()));
    let is_io_error = outcome
        .failure()
        .is_some_and(|failure| failure.kind == FailureKind::Io);
    stage.note(StoreNote::Ended(call, outcome));
    is_io_error
}

fn open<P: Stage>(stage: &P, options: &Options, dir: &Path) -> Option<Store<P>> {
    let mut store = None;
    for _ in 0..OPEN_ATTEMPTS {
        let attempt = || {
            store = Some(options.open_on(stage.clone(), dir)?);
            Ok(Outcome::DONE)
        };
        if !call(stage, Call::Open, attempt) {
            break;
        }
    }
    store
}

fn fsck<P: Stage>(stage: &P, options: &Options, dir: &Path) -> Result<Outcome> {
    match options.check_integrity_on(stage.clone(), dir) {
        Ok(found) => found
            .damage
            .into_iter()
            .next()
            .map_or(Ok(Outcome::DONE), |d| Err(Error::Damaged(d))),
        Err(Error::NoStore(_)) => Ok(Outcome::DONE),
        Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::NotFound => Ok(Outcome::DONE),
        Err(error) => Err(error),
    }
}

struct Driver<P: Stage> {
    script: Arc<Script>,
    stage: P,
    has_background: bool,
    /// Behind a lock that the checkers do not see, so that it adds no interleavings.
    files: parking_lot::Mutex<BTreeMap<Text, FileId>>,
    store: Store<P>,
}

impl<P: Stage> Driver<P> {
    fn run_blocks(self: &Arc<Self>, life: Life) {
        let is_parallel = |block: &&Block| matches!(block, Block::Parallel(_));
        let blocks = &self.script.life(life).blocks;
        let driver = Arc::clone(self);
        let work = Arc::new(move |index: usize, lane: usize| {
            let block = driver
                .script
                .life(life)
                .blocks
                .iter()
                .filter(is_parallel)
                .nth(index);
            let lanes = block.map(Block::lanes).unwrap_or_default();
            lanes
                .get(lane)
                .copied()
                .into_iter()
                .flatten()
                .for_each(|step| driver.run_step(step));
        });
        let width = self.script.life(life).width();
        let mut lanes = Lanes::new(
            &self.stage,
            blocks.iter().filter(is_parallel).count(),
            width,
            work,
        );
        for block in blocks {
            match block {
                Block::Step(step) => self.run_step(step),
                _ => lanes.run_next_block(),
            }
            self.observe();
        }
    }

    fn observe(&self) {
        self.stage.note(StoreNote::Observed(Box::new(Observation {
            stats: self.store.stats(),
            files: self.store.files().len(),
            frames: self.stage.live_latches(),
        })));
    }

    fn run_step(&self, step: &Arc<Step>) {
        call(&self.stage, Call::Step(Arc::clone(step)), || {
            loop {
                match self.attempt(&step.action) {
                    Err(Error::Conflict(_)) => {}
                    Err(Error::NoSuchFile(gone)) => self.files.lock().retain(|_, id| *id != gone),
                    outcome => return outcome,
                }
            }
        });
    }

    fn attempt(&self, action: &Action) -> Result<Outcome> {
        let store = &self.store;
        // Files come first, even for a read: one that was missing could not be latched.
        let ids = action
            .pages()
            .into_iter()
            .map(|page| Ok((page, self.file(&page.0)?.page(page.1))));
        let ids = ids.collect::<Result<BTreeMap<&Page, PageId>>>()?;
        let (mut saw, mut changed) = (Vec::new(), Vec::new());
        match action {
            Action::Write(pages) => {
                let values = || pages.iter().map(|(page, text)| (page, Some(&**text)));
                changed = store.transact(|tx| self.write(tx, &ids, values()))?;
            }
            Action::Abort(pages) => {
                let mut tx = store.begin()?;
                self.write(
                    &mut tx,
                    &ids,
                    pages.iter().map(|(page, text)| (page, Some(&**text))),
                )?;
                tx.rollback();
            }
            Action::Copy(pairs) => {
                let mut tx = store.begin()?;
                for (_, from) in pairs {
                    saw.push((from.clone(), self.identify(tx.read(ids[from]))?));
                }
                let values = pairs
                    .iter()
                    .zip(&saw)
                    .map(|((to, _), (_, held))| (to, held.as_deref()));
                changed = self.write(&mut tx, &ids, values)?;
                tx.commit()?;
            }
            Action::Read(pages) => saw = self.read(&ids, pages.iter())?,
            Action::Expect(pages) => saw = self.read(&ids, pages.iter().map(|(page, _)| page))?,
            Action::Truncate((file, pages)) => store.truncate(self.file(file)?, *pages)?,
            Action::Delete(file) => store.delete_file(self.file(file)?)?,
            Action::Flush => store.flush_round()?,
            Action::Checkpoint => store.checkpoint()?,
            Action::Sync => store.sync()?,
            Action::Tick(ms) => {
                let has_waited = self.stage.pass_time(Duration::from_millis(*ms));
                if !(has_waited && self.has_background) {
                    store.maintain()?;
                }
            }
            Action::Fail(fault) => self.stage.arm(*fault),
        }
        Ok(Outcome::Done { saw, changed })
    }

    fn file(&self, name: &Text) -> Result<FileId> {
        if let Some(&known) = self.files.lock().get(name) {
            return Ok(known);
        }
        let id = self.store.open_file(name)?;
        self.files.lock().insert(name.clone(), id);
        Ok(id)
    }

    fn read<'a>(
        &self,
        ids: &BTreeMap<&Page, PageId>,
        pages: impl Iterator<Item = &'a Page>,
    ) -> Result<Vec<(Page, Value)>> {
        let mut tx = self.store.begin_read()?;
        pages
            .map(|page| Ok((page.clone(), self.identify(tx.read(ids[page]))?)))
            .collect()
    }

    /// Returns the pages that end up different.
    fn write<'a>(
        &self,
        tx: &mut Transaction<'_, P>,
        ids: &BTreeMap<&Page, PageId>,
        values: impl Iterator<Item = (&'a Page, Option<&'a str>)>,
    ) -> Result<Vec<Page>> {
        let mut versions: BTreeMap<&Page, (Value, Value)> = BTreeMap::new();
        for (page, text) in values {
            let data = match tx.write(ids[page]) {
                Err(Error::NoSuchPage(id)) => tx.allocate_through(id).and_then(|()| tx.write(id)),
                data => data,
            }?;
            let (_, last) = versions
                .entry(page)
                .or_insert((self.script.identify(data), None));
            fill(data, text.unwrap_or("\0"));
            *last = self.script.identify(data);
        }
        versions.retain(|_, (first, last)| first != last);
        Ok(versions.into_keys().cloned().collect())
    }

    fn survey(&self) -> Result<Contents> {
        let mut contents = Contents::new();
        for (name, file) in self.store.files() {
            let name = Text::from(name);
            for number in 0..self.store.page_count(file)? {
                let value = self
                    .script
                    .identify(self.store.begin_read()?.read(file.page(number))?);
                contents.extend(value.map(|text| ((name.clone(), number), text)));
            }
        }
        Ok(contents)
    }

    fn identify(&self, read: Result<&[u8]>) -> Result<Value> {
        match read {
            Err(Error::NoSuchPage(_)) => Ok(None),
            read => read.map(|data| self.script.identify(data)),
        }
    }
}
