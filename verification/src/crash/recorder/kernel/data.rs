//! The calls that move bytes.

use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, bail, ensure};
use pageproof_engine::disk::SyncKind;

use super::Interpreter;
use crate::crash::recorder::buffering::StreamEvent;
use crate::crash::recorder::order::Write;
use crate::crash::recorder::syntax::{Descriptor, Value};

const ALLOCATE_FLAGS: &str =
    "FALLOC_FL_ALLOCATE_RANGE FALLOC_FL_KEEP_SIZE FALLOC_FL_PUNCH_HOLE FALLOC_FL_ZERO_RANGE";
/// A longer write to a pipe is assumed to be bulk data rather than an acknowledgement.
const LONGEST_MESSAGE: u64 = 1000;

impl Interpreter<'_> {
    pub(super) fn seek(&self, descriptor: Value) -> Result<()> {
        if self.has_position(descriptor)? {
            let open_file = self.thread.open_file(descriptor.number()?);
            open_file.borrow_mut().position = self.call.result().number()?;
        }
        Ok(())
    }

    pub(super) fn set_flags(&self, descriptor: Value, flags: Value) -> Result<()> {
        if self.has_position(descriptor)? {
            let open_file = self.thread.open_file(descriptor.number()?);
            open_file.borrow_mut().appends = flags.has("O_APPEND");
        }
        Ok(())
    }

    pub(super) fn read(&mut self, from: Value, offset: Option<u64>) -> Result<()> {
        let Descriptor { number, path } = from.descriptor()?;
        if number == 0 && path.is_relative() && self.call.result().number()? > 0 {
            self.mirror.act(StreamEvent::Read(path));
        }
        self.advance(from, offset).map(drop)
    }

    /// Returns the offset at which a read began. A read without an offset moves the position.
    fn advance(&self, descriptor: Value, offset: Option<u64>) -> Result<u64> {
        if offset.is_some() || !self.has_position(descriptor)? {
            return Ok(offset.unwrap_or(0));
        }
        let open_file = self.thread.open_file(descriptor.number()?);
        let position = &mut open_file.borrow_mut().position;
        let end = position.saturating_add(self.call.result().number()?);
        Ok(std::mem::replace(position, end))
    }

    pub(super) fn write(&mut self, to: Value, data: Value, offset: Option<u64>) -> Result<()> {
        if !self.is_watched(to)? {
            let Descriptor { number, path } = to.descriptor()?;
            if number == 1 && path.is_relative() {
                let is_short = self.call.result().number()? <= LONGEST_MESSAGE;
                let text = is_short.then(|| data.bytes().ok()).flatten();
                self.mirror
                    .act(StreamEvent::Wrote(path, text.unwrap_or_default()));
            }
            return self.pass_over(to, offset);
        }
        let (mut bytes, length) = (data.bytes()?, self.call.result().number()?);
        ensure!(bytes.len() as u64 >= length, "strace did not show its data");
        bytes.truncate(length as usize);
        self.put(to, offset, bytes)
    }

    /// The kernel copies without showing the data, so it is looked up in the source.
    pub(super) fn copy(
        &mut self,
        from: Value,
        from_offset: Option<u64>,
        to: Value,
        to_offset: Option<u64>,
    ) -> Result<()> {
        let start = self.advance(from, from_offset)?;
        let length = self.call.result().number()?;
        if length == 0 || !self.is_watched(to)? {
            return self.pass_over(to, to_offset);
        }
        let mut bytes = self.mirror.zeros(length)?;
        let source = from.descriptor()?.path;
        match self.node(from)? {
            Some(file) => self.mirror.contents(file)?.read(start, &mut bytes),
            None if source.is_absolute() && source.is_file() => {
                (File::open(&source).and_then(|file| file.read_exact_at(&mut bytes, start)))
                    .with_context(|| format!("cannot read {} again", source.display()))?;
                self.copied_from.insert(source);
            }
            None => bail!("strace does not show the data from {}", source.display()),
        }
        self.put(to, to_offset, bytes)
    }

    /// A reflink (`FICLONE`), which `cp` tries first on XFS and Btrfs.
    pub(super) fn clone_file(&mut self, from: Value, to: Value) -> Result<()> {
        let source = self.thread.open_file(from.number()?).borrow().node;
        let (Some(source), Some(_)) = (source, self.node(to)?) else {
            return self.refuse_hidden_data(to);
        };
        let contents = self.mirror.contents(source)?;
        let mut bytes = self.mirror.zeros(contents.size())?;
        contents.read(0, &mut bytes);
        self.put(to, Some(0), bytes)
    }

    pub(super) fn refuse_hidden_data(&self, to: Value) -> Result<()> {
        ensure!(
            !self.is_watched(to)?,
            "strace does not show the data that reached {}",
            to.descriptor()?.path.display()
        );
        Ok(())
    }

    pub(super) fn allocate(
        &mut self,
        descriptor: Value,
        mode: Value,
        offset: u64,
        length: u64,
    ) -> Result<()> {
        let Some(file) = self.node(descriptor)? else {
            return self.overwritten(&descriptor.descriptor()?.path);
        };
        self.allow_only(descriptor, mode, ALLOCATE_FLAGS)?;
        let size = self.mirror.contents(file)?.size();
        let end = offset.saturating_add(length);
        if mode.has("FALLOC_FL_PUNCH_HOLE") || mode.has("FALLOC_FL_ZERO_RANGE") {
            let zeros = self.mirror.zeros(end.min(size).saturating_sub(offset))?;
            self.mirror.write(Write {
                file,
                path: self.mirror.name(file),
                offset,
                bytes: zeros.into(),
                is_sequential: false,
                sync: None,
            })?;
        }
        (self.mirror).allocate(file, offset..end, mode.has("FALLOC_FL_KEEP_SIZE"))
    }

    fn put(&mut self, to: Value, offset: Option<u64>, bytes: Vec<u8>) -> Result<()> {
        let Some(file) = self.node(to)? else {
            return self.mirror.print(bytes);
        };
        let open_file = self.thread.open_file(to.number()?);
        let mut open_file = open_file.borrow_mut();
        let flags = self.call.argument(4);
        // On Linux, O_APPEND overrides even the offset of a pwrite.
        let appends = (open_file.appends && !flags.has("RWF_NOAPPEND")) || flags.has("RWF_APPEND");
        let start = if appends {
            self.mirror.contents(file)?.size()
        } else {
            offset.unwrap_or(open_file.position)
        };
        let end = (start.checked_add(bytes.len() as u64)).filter(|&end| i64::try_from(end).is_ok());
        let end = end.context("no file is that long")?;
        if offset.is_none() && !bytes.is_empty() {
            open_file.position = end;
        }
        self.mirror.write(Write {
            file,
            path: self.mirror.name(file),
            offset: start,
            bytes: bytes.into(),
            is_sequential: appends || offset.is_none(),
            sync: match open_file.sync {
                _ if flags.has("RWF_SYNC") => Some(SyncKind::Full),
                None if flags.has("RWF_DSYNC") => Some(SyncKind::Data),
                sync => sync,
            },
        })
    }

    /// A write to a file that is not recorded.
    fn pass_over(&mut self, to: Value, offset: Option<u64>) -> Result<()> {
        self.overwritten(&to.descriptor()?.path)?;
        self.advance(to, offset).map(drop)
    }

    /// Whether what is written to a descriptor belongs in the record.
    fn is_watched(&self, descriptor: Value) -> Result<bool> {
        Ok(self.node(descriptor)?.is_some() || descriptor.descriptor()?.path == self.stdout)
    }

    /// A pipe or a socket may have the number of a closed file, whose position it must not move.
    fn has_position(&self, descriptor: Value) -> Result<bool> {
        let Descriptor { number, path } = descriptor.descriptor()?;
        let was_recorded = self.thread.open_file(number).borrow().node.is_some();
        Ok(path.is_absolute() && was_recorded == self.mirror.recorded(&path).is_some())
    }
}
