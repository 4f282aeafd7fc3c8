//! What each system call does to the recorded directory. A call whose effect cannot be known is
//! an error, never a guess.

mod data;
mod names;

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::calls::Traced;
use super::mirror::Mirror;
use super::syntax::{Call, ThreadId, Value};
use super::threads::Thread;
use crate::disk::Inode;

/// Every call that `Step::take` knows.
pub const CALLS: &str = "open openat openat2 creat dup dup2 dup3 fcntl chdir fchdir \
    clone clone3 fork vfork lseek read readv preadv2 write writev pwrite64 pwritev pwritev2 \
    copy_file_range sendfile splice tee vmsplice ioctl truncate ftruncate fallocate \
    fsync fdatasync sync syncfs mkdir mkdirat rmdir unlink unlinkat rename renameat renameat2 \
    link linkat symlink symlinkat mknod mknodat mmap mprotect pkey_mprotect \
    io_uring_setup io_uring_enter io_submit recvmsg recvmmsg pidfd_getfd open_by_handle_at \
    chroot pivot_root";

pub struct Kernel {
    pub mirror: Mirror,
    /// What strace shows as the path of the program's stdout.
    stdout: PathBuf,
    /// The first thread, until it is seen.
    first: Option<Thread>,
    threads: HashMap<ThreadId, Thread>,
    /// Unrecorded files that data was copied from. It is read a moment after the program read
    /// it, so they must not change.
    copied_from: HashSet<PathBuf>,
}

impl Kernel {
    pub fn new(mirror: Mirror, directory: PathBuf, stdout: PathBuf) -> Self {
        Self {
            mirror,
            stdout,
            first: Some(Thread::first(directory)),
            threads: HashMap::new(),
            copied_from: HashSet::new(),
        }
    }

    pub fn take(&mut self, traced: &Traced) -> Result<()> {
        (self.threads).extend(self.first.take().map(|first| (traced.thread, first)));
        let Some(call) = &traced.call else {
            self.threads.remove(&traced.thread);
            return Ok(());
        };
        let thread =
            (self.threads.get(&traced.thread)).context("a thread was not seen to start")?;
        if let Some(child) = traced.child() {
            self.threads.insert(child, thread.child(call.arguments()));
            return Ok(());
        }
        self.mirror.span = traced.span;
        let mut step = Step {
            call,
            thread,
            threads: &self.threads,
            mirror: &mut self.mirror,
            stdout: &self.stdout,
            copied_from: &mut self.copied_from,
        };
        (step.take()).with_context(|| format!("cannot follow a call of {}", call.name()))
    }
}

/// One call being taken.
struct Step<'a> {
    call: &'a Call,
    thread: &'a Thread,
    threads: &'a HashMap<ThreadId, Thread>,
    mirror: &'a mut Mirror,
    stdout: &'a Path,
    copied_from: &'a mut HashSet<PathBuf>,
}

impl Step<'_> {
    fn take(&mut self) -> Result<()> {
        let call = self.call;
        let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(|index| call.argument(index));
        match call.name() {
            "open" | "creat" => self.open(a),
            "openat" | "openat2" => self.open(b),
            "dup" | "dup2" | "dup3" => self.duplicate(a),
            "fcntl" if b.has("F_DUPFD") || b.has("F_DUPFD_CLOEXEC") => self.duplicate(a),
            "fcntl" if b.has("F_SETFL") => self.set_flags(a, c),
            "chdir" => self.enter(self.followed(a)?),
            "fchdir" => self.enter(a.descriptor()?.path),

            "lseek" => self.seek(a),
            "read" | "readv" => self.advance(a, None).map(drop),
            "preadv2" => self.advance(a, d.offset()?).map(drop),
            "write" | "writev" => self.write(a, b, None),
            "pwrite64" | "pwritev" | "pwritev2" => self.write(a, b, d.offset()?),
            "copy_file_range" | "splice" => self.copy(a, b.offset()?, c, d.offset()?),
            "sendfile" => self.copy(b, c.offset()?, a, None),
            "tee" => self.refuse_hidden_data(b),
            "vmsplice" => self.refuse_hidden_data(a),
            "ioctl" if b.has("FICLONE") => self.clone_file(c, a),
            "ioctl" if b.has("FICLONERANGE") => self.refuse_hidden_data(a),
            "truncate" => self.truncate(&self.followed(a)?, b.number()?),
            "ftruncate" => match self.node(a)? {
                Some(file) => self.mirror.set_size(file, b.number()?),
                None => Ok(()),
            },
            "fallocate" => self.allocate(a, b, c.number()?, d.number()?),

            "fsync" | "fdatasync" => match self.node(a)? {
                Some(node) => self.mirror.sync(Some(node)),
                None => Ok(()),
            },
            "syncfs" if !self.mirror.shares_file_system_with(&a.descriptor()?.path) => Ok(()),
            "sync" | "syncfs" => self.mirror.sync(None),

            "mkdir" => self.make_directory(&self.path(a)?),
            "mkdirat" => self.make_directory(&self.path_at(a, b)?),
            "mknod" => self.make_node(&self.path(a)?, b),
            "mknodat" => self.make_node(&self.path_at(a, b)?, c),
            "symlink" => self.make_symlink(&a.path()?, &self.path(b)?),
            "symlinkat" => self.make_symlink(&a.path()?, &self.path_at(b, c)?),
            "link" => self.link(self.named(&self.path(a)?)?, &self.path(b)?),
            "linkat" => self.link(self.link_source(a, b, e)?, &self.path_at(c, d)?),
            "unlink" | "rmdir" => self.unlink(&self.path(a)?),
            "unlinkat" => self.unlink(&self.path_at(a, b)?),
            "rename" => self.rename(&self.path(a)?, &self.path(b)?),
            "renameat" | "renameat2" => self.rename(&self.path_at(a, b)?, &self.path_at(c, d)?),

            "mmap" => self.map(b, c, d, e),
            "mprotect" | "pkey_mprotect" if c.has("PROT_WRITE") => {
                let start = a.number().unwrap_or(0);
                let mapped = self
                    .thread
                    .mapped_at(start..start.saturating_add(b.number()?));
                mapped.map_or(Ok(()), |path| refuse_mapping(&path))
            }
            "io_uring_setup" | "io_uring_enter" => {
                bail!("the program uses io_uring, whose writes and syncs strace cannot see")
            }
            "io_submit" => bail!("the program uses Linux AIO, whose writes strace cannot see"),
            "recvmsg" | "recvmmsg" => self.refuse_descriptors(b),
            "pidfd_getfd" | "open_by_handle_at" => self.refuse_descriptors(call.result()),
            "chroot" | "pivot_root" => bail!("paths mean something else from here on"),
            _ => Ok(()),
        }
    }

    /// The recorded file or directory that a descriptor stands for.
    fn node(&self, descriptor: Value) -> Result<Option<Inode>> {
        let descriptor = descriptor.descriptor()?;
        ensure!(
            descriptor.path != Path::new(""),
            "strace cannot tell which file descriptor {} is",
            descriptor.number
        );
        let Some(relative) = self.mirror.recorded(&descriptor.path) else {
            return Ok(None);
        };
        let node = self.thread.description(descriptor.number).borrow().node;
        node.map(Some)
            .with_context(|| format!("{} was not seen to be opened", relative.display()))
    }

    fn duplicate(&self, old: Value) -> Result<()> {
        let description = self.thread.description(old.number()?);
        (self.thread).install(self.call.result().number()?, description);
        Ok(())
    }

    fn enter(&self, directory: PathBuf) -> Result<()> {
        self.thread.directory.replace(directory);
        Ok(())
    }

    fn map(&self, length: Value, protection: Value, flags: Value, file: Value) -> Result<()> {
        let is_shared = flags.has("MAP_SHARED") || flags.has("MAP_SHARED_VALIDATE");
        let path = file.descriptor_path()?.filter(|_| is_shared);
        let recorded = path.as_ref().and_then(|path| self.mirror.recorded(path));
        if let Some(path) = recorded.filter(|_| protection.has("PROT_WRITE")) {
            return refuse_mapping(path);
        }
        let start = self.call.result().number()?;
        (self.thread).map(start..start.saturating_add(length.number()?), recorded);
        Ok(())
    }

    fn refuse_descriptors(&self, received: Value) -> Result<()> {
        let paths = received.descriptor_paths()?;
        match paths.iter().find_map(|path| self.mirror.recorded(path)) {
            Some(path) => bail!("a descriptor of {} came without an open", path.display()),
            None => Ok(()),
        }
    }
}

fn refuse_mapping(path: &Path) -> Result<()> {
    bail!(
        "{} has a writable shared mapping, and strace cannot see writes to memory. If the file \
         need not survive a crash, leave it out with --ignore",
        path.display()
    )
}
