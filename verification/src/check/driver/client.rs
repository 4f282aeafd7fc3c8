//! Turns one thread's steps into calls of the stack.

use std::sync::Arc;
use std::time::Duration;

use pageproof::{Connection, Error, ReadTransaction, Result, Transaction};
use pageproof_engine::platform::TestPlatform;

use super::open_store::OpenStore;
use super::places::{Places, blank_if_absent};
use crate::check::scenario::injections::InjectionSource;
use crate::check::scenario::{Action, Call, FailureKind, Outcome, Step, StoreNote};

pub struct Client<'d, P: TestPlatform> {
    open: &'d OpenStore<P>,
    /// Opened by the first step that needs it.
    connection: Option<Connection<'d, P>>,
}

impl<'d, P: TestPlatform> Client<'d, P> {
    pub fn new(open: &'d OpenStore<P>) -> Self {
        let connection = None;
        Self { open, connection }
    }

    /// Retries a transaction that was aborted to avoid a deadlock, or whose file another thread has
    /// deleted.
    pub fn run(&mut self, step: &Arc<Step>) {
        let open = self.open;
        call(&open.platform, Call::Step(Arc::clone(step)), || {
            loop {
                match self.attempt(step) {
                    Err(Error::Conflict(_)) => {}
                    Err(Error::NoSuchFile(gone)) => open.files.lock().retain(|_, id| *id != gone),
                    outcome => return outcome,
                }
            }
        });
    }

    fn attempt(&mut self, step: &Arc<Step>) -> Result<Outcome> {
        let open = self.open;
        let (script, platform, store) = (&open.script, &open.platform, &open.store);
        let (tables, objects) = (&open.tables, open.objects.as_ref());
        let action = &step.action;
        let injection = || script.injection_at(&InjectionSource::Step(Arc::clone(step)));
        // Create the files first, even for a read. A read of a missing file would take no lock, and
        // so would not be ordered against the transaction that creates the file.
        let mut pages = action.pages();
        pages.retain(|(file, _)| !tables.contains_key(file));
        let pages = (pages.into_iter()).map(|page| Ok((page, open.file(&page.0)?.page(page.1))));
        let places = Places {
            script,
            tables,
            pages: pages.collect::<Result<_>>()?,
        };

        let (mut saw, mut changed) = (Vec::new(), Vec::new());
        match action {
            Action::Write(pages) | Action::Abort(pages) => {
                let mut tx = self.begin()?;
                let values = pages.iter().map(|(page, text)| (page, Some(&**text)));
                let written = places.write(&mut tx, values)?;
                if matches!(action, Action::Write(_)) {
                    changed = commit(tx).map(|()| written)?;
                }
            }
            Action::Erase(pages) => {
                let mut tx = self.begin()?;
                changed = places.write(&mut tx, pages.iter().map(|page| (page, None)))?;
                commit(tx)?;
            }
            Action::Copy(pairs) => {
                let mut tx = self.begin()?;
                saw = places.read(&mut tx, pairs.iter().map(|(_, from)| from))?;
                let targets = pairs.iter().map(|(to, _)| to);
                let values = targets.zip(saw.iter().map(|(_, held)| held.as_deref()));
                changed = places.write(&mut tx, values)?;
                commit(tx)?;
            }
            Action::Read(pages) => saw = places.read(&mut self.begin_read()?, pages.iter())?,
            Action::Expect(pages) => {
                saw = places.read(&mut self.begin_read()?, pages.iter().map(|(page, _)| page))?
            }
            Action::Scan(table) => saw = places.scan(&mut self.begin_read()?, table)?,
            Action::Peek(page) => {
                let id = places.pages[page];
                let value = self.connect()?.read(id, |data| script.identify(data));
                saw = vec![(page.clone(), blank_if_absent(value)?)];
            }
            Action::Keep(Some(pages)) => self.connect()?.set_cache_pages(*pages)?,
            Action::Keep(None) => self.connect()?.reset_cache(),
            Action::Priority(file, priority) => store.set_priority(open.file(file)?, *priority)?,
            Action::Truncate((file, pages)) => store.truncate(open.file(file)?, *pages)?,
            Action::Delete(file) => store.delete_file(open.file(file)?)?,
            Action::Flush => store.flush_round()?,
            Action::Checkpoint => store.checkpoint()?,
            Action::Sync => store.sync()?,
            Action::Tick(ms) => {
                let has_waited = platform.pass_time(Duration::from_millis(*ms));
                // Unless background threads have just done the timed work, do it here.
                if !(has_waited && open.has_background) {
                    store.maintain()?;
                    objects.map_or(Ok(()), |objects| objects.cache.lifecheck())?;
                }
            }
            Action::Fail(fault) => platform.arm(*fault, injection()),
            Action::Object(step) => return objects.expect("it is open").run(step, injection),
        }
        Ok(Outcome::Done { saw, changed })
    }

    fn connect(&mut self) -> Result<&mut Connection<'d, P>> {
        let existing = self.connection.take();
        let connection = existing.map_or_else(|| self.open.store.connect(), Ok)?;
        Ok(self.connection.insert(connection))
    }

    fn begin(&mut self) -> Result<Transaction<'_, P>> {
        if self.open.script.scenario.config.has_connections() {
            return self.connect()?.begin();
        }
        self.open.store.begin()
    }

    fn begin_read(&mut self) -> Result<ReadTransaction<'_, P>> {
        if self.open.script.scenario.config.has_connections() {
            return self.connect()?.begin_read();
        }
        self.open.store.begin_read()
    }
}

/// The judge excuses a step that runs out of memory, but a commit must always be able to finish. So
/// this turns that error into one that has no excuse.
fn commit<P: TestPlatform>(tx: Transaction<'_, P>) -> Result<()> {
    tx.commit().map_err(|error| match error {
        Error::OutOfMemory(_) => Error::Invalid(format!("its commit fails: {error}")),
        error => error,
    })
}

/// Makes a call, and notes its beginning and its end. Returns whether it failed with an I/O error.
pub fn call<P: TestPlatform>(
    platform: &P,
    call: Call,
    make: impl FnOnce() -> Result<Outcome>,
) -> bool {
    platform.pause();
    platform.note(StoreNote::Began(call.clone()));
    let outcome = make().unwrap_or_else(|error| Outcome::Failed(error.into()));
    let kind = outcome.failure().map(|failure| &failure.kind);
    let is_io_error = matches!(kind, Some(FailureKind::Io(..)));
    platform.note(StoreNote::Ended(call, outcome));
    is_io_error
}
