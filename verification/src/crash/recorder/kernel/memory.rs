//! The calls that map files. strace cannot see writes to memory, so a recorded file may be shared
//! with memory only for reading.

use std::ops::Range;
use std::path::Path;

use anyhow::{Result, bail};

use super::Interpreter;
use crate::crash::recorder::syntax::Value;

/// Advice that leaves a file's bytes alone.
const HARMLESS_ADVICE: &str = "MADV_NORMAL MADV_RANDOM MADV_SEQUENTIAL MADV_WILLNEED \
    MADV_DONTNEED MADV_DONTFORK MADV_DOFORK MADV_DONTDUMP MADV_DODUMP MADV_HUGEPAGE \
    MADV_NOHUGEPAGE MADV_MERGEABLE MADV_UNMERGEABLE MADV_COLD MADV_PAGEOUT MADV_POPULATE_READ";

impl Interpreter<'_> {
    pub(super) fn map(
        &mut self,
        length: Value,
        protection: Value,
        flags: Value,
        file: Value,
    ) -> Result<()> {
        let is_shared = !flags.has("MAP_PRIVATE") && !flags.has("MAP_ANONYMOUS");
        let path = file.descriptor_path()?.filter(|_| is_shared);
        if let Some(path) = path.as_ref().filter(|_| protection.has("PROT_WRITE"))
            && let Some(relative) = self.mirror.changed(path)?
        {
            return refuse_writable(relative);
        }
        let recorded = path.as_ref().and_then(|path| self.mirror.recorded(path));
        (self.thread).map(range(self.call.result(), length)?, recorded);
        Ok(())
    }

    pub(super) fn remap(&self, old: Value, new_length: Value) -> Result<()> {
        let start = old.number().unwrap_or(0);
        let mapped = self.thread.mapped_at(start..start.saturating_add(1));
        (self.thread).map(range(self.call.result(), new_length)?, mapped.as_deref());
        Ok(())
    }

    pub(super) fn protect(&self, start: Value, length: Value, protection: Value) -> Result<()> {
        match self.thread.mapped_at(range(start, length)?) {
            Some(path) if protection.has("PROT_WRITE") => refuse_writable(&path),
            _ => Ok(()),
        }
    }

    pub(super) fn advise(&self, start: Value, length: Value, advice: Value) -> Result<()> {
        match self.thread.mapped_at(range(start, length)?) {
            Some(_) => advice.allow_only(HARMLESS_ADVICE),
            None => Ok(()),
        }
    }

    pub(super) fn sync_mapping(&self, start: Value, length: Value, flags: Value) -> Result<()> {
        match self.thread.mapped_at(range(start, length)?) {
            Some(path) if flags.has("MS_SYNC") => {
                bail!("{} is synced through a mapping", path.display())
            }
            _ => Ok(()),
        }
    }
}

fn range(start: Value, length: Value) -> Result<Range<u64>> {
    // The address 0 is shown as `NULL`.
    let start = start.number().unwrap_or(0);
    Ok(start..start.saturating_add(length.number()?))
}

fn refuse_writable(path: &Path) -> Result<()> {
    bail!(
        "{} has a writable shared mapping, and strace cannot see writes to memory. If the file \
         need not survive a crash, leave it out with --ignore",
        path.display()
    )
}
