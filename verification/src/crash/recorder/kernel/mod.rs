//! A model of Linux: what each system call does to the recorded directory. Every call is followed,
//! listed as [`harmless`], or refused. A call whose effect is not known is never passed over.

mod data;
pub mod harmless;
mod memory;
mod modes;
mod names;

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Result, bail, ensure};
use pageproof_engine::disk::{Inode, SyncKind};

use super::calls::Traced;
use super::mirror::Mirror;
use super::syntax::{Call, ThreadId, Value};
use super::threads::{OpenFile, Thread};

const WRITE_FLAGS: &str = "RWF_APPEND RWF_NOAPPEND RWF_SYNC RWF_DSYNC RWF_HIPRI RWF_NOWAIT";

pub struct Kernel {
    pub mirror: Mirror,
    /// What strace shows as the path of the program's stdout.
    stdout: PathBuf,
    /// The first thread, until it is seen.
    first: Option<Thread>,
    threads: HashMap<ThreadId, Thread>,
    /// Unrecorded files that the kernel copied data from. We read that data a moment after the
    /// program did, so the program must not change these files.
    copied_from: HashSet<PathBuf>,
}

impl Kernel {
    pub fn new(mirror: Mirror, directory: PathBuf, umask: u32, stdout: PathBuf) -> Self {
        Self {
            mirror,
            stdout,
            first: Some(Thread::first(directory, umask)),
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
            let inherited = thread.child(child, call.arguments());
            self.threads.insert(child, inherited);
            return Ok(());
        }
        if matches!(call.name(), "execve" | "execveat") {
            self.threads.insert(traced.thread, thread.after_exec());
            return Ok(());
        }
        (self.mirror.span, self.mirror.process) = (traced.span, thread.process);
        (self.mirror.pipe).clone_from(&thread.open_file(1).borrow().pipe);
        let mut interpreter = Interpreter {
            call,
            thread,
            threads: &self.threads,
            mirror: &mut self.mirror,
            stdout: &self.stdout,
            copied_from: &mut self.copied_from,
        };
        (interpreter.take()).with_context(|| format!("cannot follow a call of {}", call.name()))
    }
}

/// Applies one system call to the mirror. Its methods are in this folder's files, by topic.
struct Interpreter<'a> {
    call: &'a Call,
    thread: &'a Thread,
    threads: &'a HashMap<ThreadId, Thread>,
    mirror: &'a mut Mirror,
    stdout: &'a Path,
    copied_from: &'a mut HashSet<PathBuf>,
}

impl Interpreter<'_> {
    fn take(&mut self) -> Result<()> {
        let call = self.call;
        let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(|index| call.argument(index));
        match call.name() {
            "open" => self.open(a, b, c),
            "creat" => self.open(a, Value::CREAT_FLAGS, b),
            "openat" => self.open(b, c, d),
            "openat2" => self.open(b, c.field("flags"), c.field("mode")),
            "dup" | "dup2" | "dup3" => self.duplicate(a),
            "fcntl" if b.has("F_DUPFD") || b.has("F_DUPFD_CLOEXEC") => self.duplicate(a),
            "fcntl" if b.has("F_SETFL") => self.set_flags(a, c),
            "fcntl" => self.allow_only(a, b, harmless::FCNTLS),
            "close_range" if !c.has("CLOSE_RANGE_UNSHARE") => c.allow_only("CLOSE_RANGE_CLOEXEC"),
            "chdir" => self.enter(self.followed(a)?),
            "fchdir" => self.enter(a.descriptor()?.path),

            "lseek" => self.seek(a),
            "read" | "readv" => self.read(a, None),
            "preadv2" => self.read(a, d.offset()?),
            "write" | "writev" => self.write(a, b, None),
            "pwrite64" | "pwritev" => self.write(a, b, d.offset()?),
            "pwritev2" => {
                self.allow_only(a, e, WRITE_FLAGS)?;
                self.write(a, b, d.offset()?)
            }
            "copy_file_range" | "splice" => self.copy(a, b.offset()?, c, d.offset()?),
            "sendfile" => self.copy(b, c.offset()?, a, None),
            "tee" => self.refuse_hidden_data(b),
            "vmsplice" => self.refuse_hidden_data(a),
            "ioctl" if b.has("FICLONE") => self.clone_file(c, a),
            "ioctl" => self.allow_only(a, b, harmless::IOCTLS),
            "truncate" | "ftruncate" => {
                let file = self.target()?;
                file.map_or(Ok(()), |file| self.mirror.set_size(file, b.number()?))
            }
            "fallocate" => self.allocate(a, b, c.number()?, d.number()?),

            "fsync" => self.sync(a, SyncKind::Full),
            "fdatasync" => self.sync(a, SyncKind::Data),
            "syncfs" if !self.mirror.shares_file_system_with(&a.descriptor()?.path) => Ok(()),
            "sync" | "syncfs" => self.mirror.sync(None, SyncKind::Full),

            "mkdir" => self.make_directory(&self.path(a)?, b),
            "mkdirat" => self.make_directory(&self.path_at(a, b)?, c),
            "mknod" => self.make_node(&self.path(a)?, b),
            "mknodat" => self.make_node(&self.path_at(a, b)?, c),
            "symlink" => self.make_symlink(&a.path()?, &self.path(b)?),
            "symlinkat" => self.make_symlink(&a.path()?, &self.path_at(b, c)?),
            "link" => self.link(self.named(&self.path(a)?)?, &self.path(b)?),
            "linkat" => {
                let (source, _) = self.find(a, b, e.has("AT_SYMLINK_FOLLOW"))?;
                self.link(source, &self.path_at(c, d)?)
            }
            "unlink" | "rmdir" => self.unlink(&self.path(a)?),
            "unlinkat" => self.unlink(&self.path_at(a, b)?),
            "rename" => self.rename(&self.path(a)?, &self.path(b)?),
            "renameat" | "renameat2" => self.rename(&self.path_at(a, b)?, &self.path_at(c, d)?),

            "umask" => self.set_umask(a),
            "chmod" | "fchmod" => self.change_mode(b),
            "fchmodat" | "fchmodat2" => self.change_mode(c),
            "chown" | "fchown" | "lchown" | "fchownat" => self.change_owner(),
            "setxattr" | "fsetxattr" | "lsetxattr" => self.set_attribute(b, c),

            "mmap" => self.map(b, c, d, e),
            "mremap" => self.remap(a, c),
            "mprotect" | "pkey_mprotect" => self.protect(a, b, c),
            "madvise" => self.advise(a, b, c),
            "msync" => self.sync_mapping(a, b, c),

            "io_uring_setup" | "io_uring_enter" => {
                bail!("the program uses io_uring, whose writes and syncs strace cannot see")
            }
            "io_submit" => bail!("the program uses Linux AIO, whose writes strace cannot see"),
            "recvmsg" | "recvmmsg" => self.refuse_descriptors(b),
            "pidfd_getfd" | "open_by_handle_at" => self.refuse_descriptors(call.result()),
            "chroot" | "pivot_root" | "mount" | "setns" => {
                bail!("paths mean something else from here on")
            }
            "unshare" | "close_range" => bail!("what the threads share is not known from here on"),
            name if name.starts_with("syscall_") => {
                bail!("this strace does not know it; a newer one may")
            }
            _ => bail!("what it does to files is not known"),
        }
    }

    /// The recorded node that a call such as `chmod` changes. The call's name tells how it names
    /// the node: by path, by descriptor (`fchmod`), as a link itself (`lchown`), or by a path from
    /// a directory (`fchmodat`).
    fn target(&mut self) -> Result<Option<Inode>> {
        let name = self.call.name();
        let [a, b] = [0, 1].map(|index| self.call.argument(index));
        let (node, path) = if name.ends_with("at") || name.ends_with("at2") {
            self.find(a, b, !self.call.arguments().has("AT_SYMLINK_NOFOLLOW"))?
        } else if name.starts_with('f') {
            (self.node(a)?, a.descriptor()?.path)
        } else {
            self.find(Value::NONE, a, !name.starts_with('l'))?
        };
        if name.ends_with("truncate") {
            self.overwritten(&path)?;
        }
        self.mirror.changed(&path)?;
        Ok(node)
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
        let node = self.thread.open_file(descriptor.number).borrow().node;
        node.map(Some)
            .with_context(|| format!("{} was not seen to be opened", relative.display()))
    }

    fn duplicate(&self, old: Value) -> Result<()> {
        let open_file = match old.descriptor_path()?.filter(|path| path.is_relative()) {
            Some(pipe) => Rc::new(RefCell::new(OpenFile {
                pipe: Some(pipe),
                ..OpenFile::default()
            })),
            None => self.thread.open_file(old.number()?),
        };
        (self.thread).install(self.call.result().number()?, open_file);
        Ok(())
    }

    fn enter(&self, directory: PathBuf) -> Result<()> {
        self.thread.directory.replace(directory);
        Ok(())
    }

    fn sync(&mut self, descriptor: Value, kind: SyncKind) -> Result<()> {
        (self.node(descriptor)?).map_or(Ok(()), |node| self.mirror.sync(Some(node), kind))
    }

    /// Refuses any but the `known` flags or commands, if the descriptor is of a recorded file.
    fn allow_only(&self, descriptor: Value, flags: Value, known: &str) -> Result<()> {
        let path = descriptor.descriptor_path()?.unwrap_or_default();
        match self.mirror.recorded(&path) {
            Some(relative) => (flags.allow_only(known))
                .with_context(|| format!("on {}", Path::new(".").join(relative).display())),
            None => Ok(()),
        }
    }

    fn refuse_descriptors(&self, received: Value) -> Result<()> {
        let paths = received.descriptor_paths()?;
        match paths.iter().find_map(|path| self.mirror.recorded(path)) {
            Some(path) => bail!("a descriptor of {} came without an open", path.display()),
            None => Ok(()),
        }
    }
}
