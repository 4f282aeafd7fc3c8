//! The calls that take paths.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Result, bail, ensure};

use super::Step;
use crate::disk::Inode;
use crate::record::syntax::Value;
use crate::record::threads::Description;

impl Step<'_> {
    pub(super) fn path(&self, path: Value) -> Result<PathBuf> {
        Ok((self.mirror).resolve(&self.thread.directory.borrow(), &path.path()?, false))
    }

    pub(super) fn followed(&self, path: Value) -> Result<PathBuf> {
        Ok((self.mirror).resolve(&self.thread.directory.borrow(), &path.path()?, true))
    }

    pub(super) fn path_at(&self, directory: Value, path: Value) -> Result<PathBuf> {
        match directory.descriptor_path()? {
            Some(base) => Ok(self.mirror.resolve(&base, &path.path()?, false)),
            None => self.path(path),
        }
    }

    /// The node at a path, if that is recorded.
    pub(super) fn named(&self, path: &Path) -> Result<Option<Inode>> {
        let relative = self.mirror.recorded(path);
        relative.map(|path| self.mirror.existing(path)).transpose()
    }

    pub(super) fn open(&mut self, asked_for: Value) -> Result<()> {
        let (flags, opened) = (self.call.arguments(), self.call.result().descriptor()?);
        let has = |flag: &str| flags.has(flag) && !flags.has("O_PATH");
        let is_creat = self.call.name() == "creat";
        let (creates, empties) = (is_creat || has("O_CREAT"), is_creat || has("O_TRUNC"));
        if empties || has("O_WRONLY") {
            self.overwritten(&opened.path)?;
        }
        let node = match self.mirror.recorded(&opened.path) {
            None => None,
            Some(_) if has("O_TMPFILE") => Some(self.mirror.new_node(false)),
            Some(relative) => match self.through_proc(asked_for)?.or(self.mirror.node(relative)) {
                None if creates => {
                    let file = self.mirror.new_node(false);
                    self.mirror.link(relative, file)?;
                    Some(file)
                }
                node => node,
            },
        };
        if let Some(file) = node.filter(|_| empties) {
            self.mirror.set_size(file, 0)?;
        }
        let description = Description {
            node,
            position: 0,
            appends: has("O_APPEND"),
            is_synchronous: has("O_SYNC") || has("O_DSYNC"),
        };
        (self.thread).install(opened.number, Rc::new(description.into()));
        Ok(())
    }

    pub(super) fn truncate(&mut self, path: &Path, size: u64) -> Result<()> {
        self.overwritten(path)?;
        (self.named(path)?).map_or(Ok(()), |file| self.mirror.set_size(file, size))
    }

    pub(super) fn make_directory(&mut self, path: &Path) -> Result<()> {
        let Some(relative) = self.mirror.changed(path)? else {
            return Ok(());
        };
        let directory = self.mirror.new_node(true);
        self.mirror.link(relative, directory)
    }

    pub(super) fn make_node(&mut self, path: &Path, mode: Value) -> Result<()> {
        let Some(relative) = self.mirror.changed(path)? else {
            return Ok(());
        };
        ensure!(
            !["S_IFIFO", "S_IFSOCK", "S_IFCHR", "S_IFBLK"]
                .iter()
                .any(|kind| mode.has(kind)),
            "{} is a socket, a pipe or a device; leave it out with --ignore",
            relative.display()
        );
        let file = self.mirror.new_node(false);
        self.mirror.link(relative, file)
    }

    pub(super) fn make_symlink(&mut self, target: &Path, path: &Path) -> Result<()> {
        let Some(relative) = self.mirror.changed(path)? else {
            return Ok(());
        };
        let link = self.mirror.new_symlink(target);
        self.mirror.link(relative, link)
    }

    pub(super) fn link_source(
        &self,
        directory: Value,
        path: Value,
        flags: Value,
    ) -> Result<Option<Inode>> {
        if path.bytes()?.is_empty() {
            return self.node(directory);
        }
        if let Some(node) = self.through_proc(path)? {
            return Ok(Some(node));
        }
        let (path, follows) = (
            self.path_at(directory, path)?,
            flags.has("AT_SYMLINK_FOLLOW"),
        );
        self.named(&self.mirror.resolve(Path::new("/"), &path, follows))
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
        let flags = self.call.argument(4);
        match (self.mirror.changed(from)?, self.mirror.changed(to)?) {
            (None, None) => Ok(()),
            _ if flags.has("RENAME_EXCHANGE") || flags.has("RENAME_WHITEOUT") => {
                bail!("the simulated disk has no RENAME_EXCHANGE or RENAME_WHITEOUT")
            }
            (Some(from), Some(to)) => self.mirror.rename(from, to),
            (Some(from), None) => self.mirror.unlink(from),
            (None, Some(to)) => refuse_arrival(to),
        }
    }

    /// Takes note that the program changes the bytes at `path`, recorded or not.
    pub(super) fn overwritten(&self, path: &Path) -> Result<()> {
        self.mirror.changed(path)?;
        ensure!(
            !self.copied_from.contains(path),
            "{} changed after the kernel copied from it, so what was copied is not known",
            path.display()
        );
        Ok(())
    }

    /// The node behind a path such as `/proc/self/fd/3`, which may have no other.
    fn through_proc(&self, path: Value) -> Result<Option<Inode>> {
        let path = path.path()?;
        let number = ["/proc/self/fd", "/proc/thread-self/fd", "/dev/fd"]
            .iter()
            .find_map(|prefix| path.strip_prefix(prefix).ok()?.to_str()?.parse().ok());
        Ok(number.and_then(|number| self.thread.description(number).borrow().node))
    }
}

fn refuse_arrival(relative: &Path) -> Result<()> {
    bail!(
        "{} came from outside the directory or from an ignored file, where its writes and syncs \
         were not recorded",
        relative.display()
    )
}
