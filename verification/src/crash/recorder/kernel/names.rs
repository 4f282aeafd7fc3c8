//! The calls that take paths.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Result, bail, ensure};
use pageproof_engine::disk::{Inode, SyncKind};

use super::Interpreter;
use crate::crash::recorder::syntax::Value;
use crate::crash::recorder::threads::{OpenFile, Shared};

const OPEN_FLAGS: &str = "O_RDONLY O_WRONLY O_RDWR O_ACCMODE O_CREAT O_EXCL O_TRUNC O_APPEND \
    O_SYNC O_DSYNC O_TMPFILE O_PATH O_DIRECT O_DIRECTORY O_NOFOLLOW O_CLOEXEC O_NONBLOCK O_NOCTTY \
    O_NOATIME O_LARGEFILE FASYNC";

impl Interpreter<'_> {
    pub(super) fn path(&self, path: Value) -> Result<PathBuf> {
        self.resolve(Value::NONE, path, false)
    }

    pub(super) fn followed(&self, path: Value) -> Result<PathBuf> {
        self.resolve(Value::NONE, path, true)
    }

    pub(super) fn path_at(&self, directory: Value, path: Value) -> Result<PathBuf> {
        self.resolve(directory, path, false)
    }

    fn resolve(&self, directory: Value, path: Value, follows_last: bool) -> Result<PathBuf> {
        let base = directory.descriptor_path()?;
        let base = base.unwrap_or_else(|| self.thread.directory.borrow().clone());
        self.mirror.resolve(&base, &path.path()?, follows_last)
    }

    /// The recorded node that a call's path stands for, and where that is, if known.
    pub(super) fn find(
        &self,
        directory: Value,
        path: Value,
        follows_last: bool,
    ) -> Result<(Option<Inode>, PathBuf)> {
        if path.bytes()?.is_empty() && directory.number().is_ok() {
            return Ok((self.node(directory)?, directory.descriptor()?.path));
        }
        if let Some(open_file) = self.through_proc(path)?.filter(|_| follows_last) {
            return Ok((open_file.borrow().node, PathBuf::new()));
        }
        let path = self.resolve(directory, path, follows_last)?;
        Ok((self.named(&path)?, path))
    }

    /// The node at a path, if that is recorded.
    pub(super) fn named(&self, path: &Path) -> Result<Option<Inode>> {
        let relative = self.mirror.recorded(path);
        relative.map(|path| self.mirror.existing(path)).transpose()
    }

    pub(super) fn open(&mut self, asked_for: Value, flags: Value, mode: Value) -> Result<()> {
        self.allow_only(self.call.result(), flags, OPEN_FLAGS)?;
        let opened = self.call.result().descriptor()?;
        let has = |flag: &str| flags.has(flag) && !flags.has("O_PATH");
        let empties = has("O_TRUNC");
        if empties || has("O_WRONLY") {
            self.overwritten(&opened.path)?;
        }
        let reopened = (self.through_proc(asked_for)?).and_then(|old| old.borrow().node);
        let node = match self.mirror.recorded(&opened.path) {
            None => None,
            Some(_) if has("O_TMPFILE") => Some(self.new_file(mode)?),
            Some(relative) => match reopened.or(self.mirror.node(relative)) {
                None if has("O_CREAT") => {
                    let file = self.new_file(mode)?;
                    self.mirror.link(relative, file)?;
                    Some(file)
                }
                node => node,
            },
        };
        if let Some(file) = node.filter(|_| empties) {
            self.mirror.set_size(file, 0)?;
        }
        let open_file = OpenFile {
            node,
            position: 0,
            appends: has("O_APPEND"),
            sync: (has("O_SYNC").then_some(SyncKind::Full))
                .or(has("O_DSYNC").then_some(SyncKind::Data)),
            pipe: None,
        };
        (self.thread).install(opened.number, Rc::new(open_file.into()));
        Ok(())
    }

    pub(super) fn make_directory(&mut self, path: &Path, mode: Value) -> Result<()> {
        let Some(relative) = self.mirror.changed(path)? else {
            return Ok(());
        };
        let directory = self.new_directory(relative, mode)?;
        self.mirror.link(relative, directory)
    }

    pub(super) fn make_node(&mut self, path: &Path, mode: Value) -> Result<()> {
        let Some(relative) = self.mirror.changed(path)? else {
            return Ok(());
        };
        let special = ["S_IFIFO", "S_IFSOCK", "S_IFCHR", "S_IFBLK"];
        ensure!(
            !special.iter().any(|kind| mode.has(kind)),
            "{} is a socket, a pipe or a device; leave it out with --ignore",
            relative.display()
        );
        let file = self.new_file(mode)?;
        self.mirror.link(relative, file)
    }

    pub(super) fn make_symlink(&mut self, target: &Path, path: &Path) -> Result<()> {
        let Some(relative) = self.mirror.changed(path)? else {
            return Ok(());
        };
        let link = self.mirror.new_symlink(target);
        self.mirror.link(relative, link)
    }

    pub(super) fn link(&mut self, source: Option<Inode>, path: &Path) -> Result<()> {
        match (source, self.mirror.changed(path)?) {
            (None, None) => Ok(()),
            (Some(file), Some(relative)) => {
                self.mirror.contents(file)?;
                self.mirror.link(relative, file)
            }
            (None, Some(relative)) => refuse_arrival(relative),
            (Some(file), None) => bail!(
                "{} got a second name where writes are not recorded, {}",
                self.mirror.name(file),
                path.display()
            ),
        }
    }

    pub(super) fn unlink(&mut self, path: &Path) -> Result<()> {
        (self.mirror.changed(path)?).map_or(Ok(()), |relative| self.mirror.unlink(relative))
    }

    pub(super) fn rename(&mut self, from: &Path, to: &Path) -> Result<()> {
        self.overwritten(to)?;
        for thread in self.threads.values() {
            thread.follow_rename(from, to);
        }
        let moved = (self.mirror.changed(from)?, self.mirror.changed(to)?);
        if moved != (None, None) {
            self.call.argument(4).allow_only("RENAME_NOREPLACE")?;
        }
        match moved {
            (None, None) => Ok(()),
            (Some(from), Some(to)) => self.mirror.rename(from, to),
            (Some(from), None) => self.mirror.unlink(from),
            (None, Some(to)) => refuse_arrival(to),
        }
    }

    /// Takes note that the program changes the bytes at `path`, recorded or not.
    pub(super) fn overwritten(&mut self, path: &Path) -> Result<()> {
        self.mirror.changed(path)?;
        ensure!(
            !self.copied_from.contains(path),
            "{} changed after the kernel copied from it, so what was copied is not known",
            path.display()
        );
        Ok(())
    }

    /// The open file behind a path such as `/proc/self/fd/3`. The file may have no other name.
    fn through_proc(&self, path: Value) -> Result<Option<Shared<OpenFile>>> {
        let path = path.path()?;
        let number = ["/proc/self/fd", "/proc/thread-self/fd", "/dev/fd"]
            .iter()
            .find_map(|prefix| path.strip_prefix(prefix).ok()?.to_str()?.parse().ok());
        Ok(number.map(|number| self.thread.open_file(number)))
    }
}

fn refuse_arrival(relative: &Path) -> Result<()> {
    bail!(
        "{} came from outside the directory or from an ignored file, where its writes and syncs \
         were not recorded",
        relative.display()
    )
}
