//! Checks each write of a page to its file. The log record must be durable first (write-ahead
//! logging), the page must hold only committed data (no-steal), and it must be written before it is
//! `max-dirty-age` old.

use std::collections::BTreeMap;

use pageproof_engine::disk::{Inode, Op, SimDisk};
use pageproof_engine::platform::{Event, show_place};
use pageproof_engine::search::{Observed, Violation};

use super::AllowedStates;
use super::trace::TracePoint;
use crate::check::scenario::{Action, Outcome, Page, Script, StoreNote, Text, layout, show};

pub struct FlushChecker<'a> {
    script: &'a Script,
    /// Files that some step truncates or deletes, whose dirty pages may rightly never be written.
    cut_files: Vec<&'a Text>,
    dirty: BTreeMap<&'a Page, Dirty>,
    /// The end of the newest record that was seen on the medium.
    logged: u64,
}

struct Dirty {
    /// The thread whose commit is still under way.
    committer: Option<usize>,
    age_ms: u64,
    /// A bit for each thread whose `tick` began after that commit.
    tickers: u32,
}

impl<'a> FlushChecker<'a> {
    pub fn new(script: &'a Script, observed: &Observed<AllowedStates>) -> Self {
        let steps = script.incarnation(observed.incarnation).steps();
        let cut_files = steps.filter_map(|step| match &step.action {
            Action::Truncate((file, _)) | Action::Delete(file) => Some(file),
            _ => None,
        });
        Self {
            script,
            cut_files: cut_files.collect(),
            dirty: BTreeMap::new(),
            logged: 0,
        }
    }

    pub fn see(&mut self, point: &TracePoint<'a>) -> Result<(), Violation> {
        let action = point.call.and_then(|(call, _)| call.action());
        match (&point.entry.event, point.disk) {
            (Event::Disk { op, .. }, Some(disk)) => self.see_write(disk, op),
            (Event::WaitedForLatch(place), _) if action == Some(&Action::Flush) => {
                let place = show_place(place);
                let problem = format!("a flusher round waits for a busy page, at {place}");
                Err(Violation::new("progress", problem))
            }
            // A store that has stopped keeps no deadlines, and on real files we see no writes.
            (_, Some(_)) if !point.may_have_stopped => self.check_deadlines(point, action),
            _ => Ok(()),
        }
    }

    fn see_write(&mut self, disk: &SimDisk, op: &Op) -> Result<(), Violation> {
        let &Op::Write {
            file: inode,
            offset,
            ref bytes,
        } = op
        else {
            return Ok(());
        };
        let Some(file) = layout::page_file(disk.path(inode)).filter(|f| self.script.is_logged(f))
        else {
            return Ok(());
        };
        let size = self.script.scenario.config.page_size();
        for (bytes, number) in bytes.chunks_exact(size).zip(offset / size as u64..) {
            let Some((lsn @ 1.., data)) = layout::page(bytes) else {
                continue;
            };
            let page: Page = (file.into(), number);
            self.dirty.remove(&page);
            let (name, value) = (show::page(&page), self.script.identify(data));
            if !self.script.committable.contains(&value) && !self.script.is_cluster_file(file) {
                let held = show::quoted(&value);
                let problem =
                    format!("page {name} is written holding {held}, which is never committed");
                return Err(Violation::new("whole-page", problem));
            }
            if !self.is_logged(disk, lsn) && !is_on_medium(disk, inode, number * size as u64, bytes)
            {
                let problem = format!(
                    "page {name} is written, but the log record that ends at its LSN {lsn} \
                     is not durable"
                );
                return Err(Violation::new("log-first", problem));
            }
        }
        Ok(())
    }

    fn is_logged(&mut self, disk: &SimDisk, lsn: u64) -> bool {
        let headers = || layout::record_headers(disk.medium());
        if self.logged != lsn && headers().iter().any(|header| header.lsn == lsn) {
            self.logged = lsn;
        }
        self.logged == lsn
    }

    /// Ages each dirty page by the ticks that began after its commit had ended.
    fn check_deadlines(
        &mut self,
        point: &TracePoint<'a>,
        action: Option<&Action>,
    ) -> Result<(), Violation> {
        let thread = point.entry.thread;
        match (point.note, action, point.call) {
            (Some(StoreNote::Began(_)), Some(Action::Tick(_)), _) => {
                for dirty in self.dirty.values_mut().filter(|d| d.committer.is_none()) {
                    dirty.tickers |= 1 << thread;
                }
            }
            (Some(StoreNote::Ended(..)), Some(Action::Tick(ms)), _) => {
                let most = self.script.scenario.config.number("max-dirty-age");
                let pages = self.dirty.iter_mut();
                for (page, dirty) in pages.filter(|(_, dirty)| dirty.tickers >> thread & 1 == 1) {
                    dirty.age_ms += ms;
                    dirty.tickers ^= 1 << thread;
                    if dirty.age_ms >= most {
                        let (page, age) = (show::page(page), dirty.age_ms);
                        let problem = format!(
                            "page {page} has been dirty for {age} ms, and max-dirty-age is {most}"
                        );
                        return Err(Violation::new("progress", problem));
                    }
                }
            }
            (Some(StoreNote::Began(_)), _, Some((_, Outcome::Done { changed, .. }))) => {
                for page in changed.iter().filter(|p| !self.cut_files.contains(&&p.0)) {
                    self.dirty.entry(page).or_insert(Dirty {
                        committer: Some(thread),
                        age_ms: 0,
                        tickers: 0,
                    });
                }
            }
            (Some(StoreNote::Ended(..)), ..) => {
                self.dirty
                    .values_mut()
                    .for_each(|dirty| _ = dirty.committer.take_if(|t| *t == thread));
            }
            _ => {}
        }
        Ok(())
    }
}

/// Writing what is there already cannot tear it, and so needs no log.
fn is_on_medium(disk: &SimDisk, inode: Inode, offset: u64, bytes: &[u8]) -> bool {
    let file = disk.medium().file(inode);
    let file = file.filter(|file| offset + bytes.len() as u64 <= file.size());
    file.is_some_and(|file| {
        let mut held = vec![0; bytes.len()];
        file.read(offset, &mut held);
        held == bytes
    })
}
