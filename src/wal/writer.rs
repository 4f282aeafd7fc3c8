//! All of the log's writes to the disk: it extends the log, drops old segments, and keeps the
//! master record in step. One thread uses it at a time, and none after an error.

use super::segment::Segment;
use super::{Master, Segments};
use crate::directory::Directory;
use crate::error::Result;
use crate::ids::Lsn;
use crate::page::NameMap;
use crate::platform::Platform;

pub struct LogWriter<P: Platform> {
    platform: P,
    store_dir: Directory<P>,
    segments: Segments<P>,
    master: Master,
    last: Segment<P>,
}

impl<P: Platform> LogWriter<P> {
    /// Starts an empty log. The page files must hold, durably, all that the old log said.
    pub fn start(
        platform: &P,
        store_dir: Directory<P>,
        segments: Segments<P>,
        mut master: Master,
    ) -> Result<Self> {
        master.forget_log();
        let last = segments.create_next(&master)?;
        master.live.end = last.end;
        let writer = Self {
            platform: platform.clone(),
            store_dir,
            segments,
            master,
            last,
        };
        writer.publish_and_cut()?;
        Ok(writer)
    }

    pub fn master(&self) -> &Master {
        &self.master
    }

    /// Writes `bytes` where the log ends, and makes them durable.
    pub fn append(&mut self, mut position: Lsn, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            if position == self.last.end {
                self.rotate()?;
            }
            let fits = bytes.len().min((self.last.end - position) as usize);
            self.last.write(position, &bytes[..fits])?;
            self.last.sync()?;
            (position, bytes) = (position + fits as u64, &bytes[fits..]);
        }
        Ok(())
    }

    /// Moves the start of replay to `redo`, and drops the segments before it.
    pub fn checkpoint(&mut self, redo: Lsn, names: NameMap) -> Result<()> {
        let last_start = Lsn(self.last.end.0 - self.master.segment_span());
        self.master.live.start = self.master.segment_start(redo).min(last_start);
        self.master.redo = redo;
        self.master.names = names;
        self.publish_and_cut()
    }

    /// Drops the whole log. A store with an empty log counts as cleanly closed.
    pub fn close(&mut self, names: NameMap) -> Result<()> {
        self.master.forget_log();
        self.master.names = names;
        self.publish_and_cut()
    }

    fn rotate(&mut self) -> Result<()> {
        self.platform.mark("wal.rotated");
        self.last = self.segments.create_next(&self.master)?;
        self.master.live.end = self.last.end;
        self.master.publish(&self.store_dir)
    }

    fn publish_and_cut(&self) -> Result<()> {
        self.master.publish(&self.store_dir)?;
        self.segments.remove_dead(&self.master)
    }
}
