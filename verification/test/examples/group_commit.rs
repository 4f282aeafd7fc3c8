//! A small log with group commit, in a broken and a mended form, under the testbed.
//!
//! `cargo run -p pageproof-test --example group_commit` shows what it finds in each.

use std::io::{self, ErrorKind};
use std::mem;
use std::path::Path;
use std::sync::Arc;

use pageproof_test::platform::{Condvar, Disk, File, Mutex, OpenMode, Platform, Thread};
use pageproof_test::{Facts, Testbed, Workload};

/// A number and its complement, which no torn write is likely to resemble.
const ENTRY_BYTES: usize = 8;

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Broken,
    Mended,
}

struct Log<P: Platform> {
    form: Form,
    file: <P::Disk as Disk>::File,
    state: P::Mutex<State>,
    sync_ended: P::Condvar,
}

#[derive(Default)]
struct State {
    batch: Vec<u8>,
    appended: u64,
    written: u64,
    durable: u64,
    is_syncing: bool,
    has_failed: bool,
}

impl<P: Platform> Log<P> {
    fn create(platform: &P, dir: &Path, form: Form) -> io::Result<Self> {
        let file = platform.disk().open(&dir.join("log"), OpenMode::Replace)?;
        platform.disk().sync_dir(dir)?;
        let (state, sync_ended) = (platform.mutex(State::default()), platform.condvar());
        Ok(Self {
            form,
            file,
            state,
            sync_ended,
        })
    }

    /// Returns once the entry is durable. One caller syncs for all who are waiting.
    fn append(&self, entry: u32) -> io::Result<()> {
        let mut state = self.state.lock();
        state
            .batch
            .extend([entry, !entry].map(u32::to_le_bytes).as_flattened());
        state.appended += ENTRY_BYTES as u64;
        let end = state.appended;
        while state.is_syncing {
            state = self.sync_ended.wait(state);
        }
        if end <= state.durable {
            return Ok(());
        }
        if state.has_failed {
            return Err(io::Error::other("an earlier write has failed"));
        }
        let (batch, from, to) = (mem::take(&mut state.batch), state.written, state.appended);
        (state.is_syncing, state.written) = (true, to);
        drop(state);

        let written = self.file.write_at(from, &batch);
        let synced = written.and_then(|()| self.file.sync());

        let mut state = self.state.lock();
        (state.is_syncing, state.has_failed) = (false, synced.is_err());
        if synced.is_ok() {
            // The bug: what was appended during the sync is counted as covered by it.
            state.durable = if self.form == Form::Broken {
                state.appended
            } else {
                to
            };
        }
        self.sync_ended.notify_all();
        synced
    }

    /// The entries up to the first that is not whole.
    fn read(platform: &P, dir: &Path) -> io::Result<Vec<u32>> {
        let file = match platform.disk().open(&dir.join("log"), OpenMode::Read) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            file => file?,
        };
        let mut bytes = vec![0; file.size()? as usize];
        file.read_at(0, &mut bytes)?;
        let entries = bytes
            .as_chunks::<ENTRY_BYTES>()
            .0
            .iter()
            .map(|entry| u64::from_le_bytes(*entry));
        Ok(entries
            .map_while(|both| (both as u32 == !(both >> 32) as u32).then_some(both as u32))
            .collect())
    }
}

struct TwoWriters(Form);

#[derive(Clone, Debug, Hash)]
struct Acknowledged(u32);

impl Workload for TwoWriters {
    type Fact = Acknowledged;
    type State = Vec<u32>;

    fn run<P: Platform>(
        &self,
        platform: &P,
        dir: &Path,
        facts: &Facts<Acknowledged>,
    ) -> io::Result<()> {
        let log = Arc::new(Log::create(platform, dir, self.0)?);
        let writer = |entry: u32| {
            let (log, facts) = (Arc::clone(&log), facts.clone());
            platform.spawn(&format!("writer {entry}"), move || {
                if log.append(entry).is_ok() {
                    facts.note(Acknowledged(entry));
                }
            })
        };
        [writer(1)?, writer(2)?].into_iter().for_each(Thread::join);
        Ok(())
    }

    fn recover<P: Platform>(&self, platform: &P, dir: &Path) -> io::Result<Vec<u32>> {
        Log::read(platform, dir)
    }

    fn judge(&self, facts: &[Acknowledged], entries: &Vec<u32>) -> Result<(), String> {
        match facts
            .iter()
            .find(|Acknowledged(entry)| !entries.contains(entry))
        {
            Some(Acknowledged(entry)) => {
                Err(format!("entry {entry} was acknowledged, and is lost"))
            }
            None => Ok(()),
        }
    }
}

fn main() {
    println!(
        "{}\n",
        Testbed::new("broken", TwoWriters(Form::Broken)).check()
    );
    println!(
        "{}",
        Testbed::new("mended", TwoWriters(Form::Mended)).check()
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mended_log_holds() {
        Testbed::new("mended", TwoWriters(Form::Mended))
            .check()
            .assert_holds();
    }

    #[test]
    fn the_mended_log_needs_every_sync_and_wake_up() {
        let out = tempfile::tempdir().unwrap();
        let outcome = Testbed::new("mended", TwoWriters(Form::Mended))
            .out(out.path())
            .sabotage();
        outcome.assert_holds();
        assert!(outcome.to_string().contains("6 caught"), "{outcome}");
    }

    #[test]
    fn the_broken_log_fails_under_each_engine_and_again_on_replay() {
        let out = tempfile::tempdir().unwrap();
        let broken = Testbed::new("broken", TwoWriters(Form::Broken)).out(out.path());
        let outcome = broken.check();
        assert!(outcome.to_string().contains("3 failed"), "{outcome}");

        let file = outcome.replay_file().unwrap();
        assert_eq!(broken.replay(file).unwrap().violation(), Some("verify"));
        let after_mending = Testbed::new("mended", TwoWriters(Form::Mended))
            .replay(file)
            .unwrap();
        assert!(after_mending.violation().is_none() && !after_mending.holds());
    }
}
