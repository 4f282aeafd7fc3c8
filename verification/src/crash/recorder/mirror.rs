//! A mirror of the recorded directory on the simulated disk, which is kept in step with the
//! program's calls, and the list of those calls.

use std::cell::Cell;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use pageproof_engine::disk::{Contents, Entry, Inode, Op, SimDisk, SyncKind};

use super::attributes::Attributes;
use super::buffering::{StreamEvent, late_output};
use super::calls::Span;
use super::order::{self, Action, Write};
use super::snapshot::{Item, Snapshot};
use super::syntax::ThreadId;
use super::{Event, Recording, Scope, Unrecorded, paths};

const MAX_ACTIONS: usize = 200_000;
const MAX_WRITTEN_BYTES: u64 = 256 << 20;
/// What the simulated disk spends on a sector, however small.
const MIN_SECTOR_COST: u64 = 128;

pub struct Mirror {
    scope: Scope,
    attributes: Attributes,
    /// Has every node that the program makes, but none of its changes.
    start: SimDisk,
    now: SimDisk,
    /// The calls of an earlier process, which was killed.
    inherited: Vec<Event>,
    /// The call that is being mirrored.
    pub span: Span,
    /// Who made it.
    pub process: ThreadId,
    /// The stdout of that process, if it was redirected to a pipe.
    pub pipe: Option<PathBuf>,
    acts: Vec<(Span, ThreadId, StreamEvent)>,
    actions: Vec<(Span, Action)>,
    written_bytes: u64,
    unrecorded: Unrecorded,
}

impl Mirror {
    /// Mirrors `root`, which holds `snapshot`, all of it durable.
    pub fn new(root: &Path, snapshot: &Snapshot, scope: Scope) -> Self {
        let (attributes, start) = Attributes::load(root, snapshot, scope.disk);
        Self::of(attributes, start, scope)
    }

    /// Mirrors `root`, which holds what a kill at `point` left. Unsynced changes stay unsynced.
    pub fn after_kill(root: &Path, killed: &Recording, point: usize, scope: Scope) -> Self {
        let calls = (killed.events[..point].iter()).filter(|event| event.op().is_some());
        let attributes = killed.attributes.moved_to(root);
        Self {
            now: killed.disk_at(point),
            inherited: calls.cloned().collect(),
            ..Self::of(attributes, killed.start.clone(), scope)
        }
    }

    fn of(attributes: Attributes, start: SimDisk, scope: Scope) -> Self {
        Self {
            scope,
            attributes,
            now: start.clone(),
            start,
            inherited: Vec::new(),
            span: Span::default(),
            process: 0,
            pipe: None,
            acts: Vec::new(),
            actions: Vec::new(),
            written_bytes: 0,
            unrecorded: Unrecorded::default(),
        }
    }

    /// The path from the root, if what it names is recorded.
    pub fn recorded<'a>(&self, path: &'a Path) -> Option<&'a Path> {
        let relative = path.strip_prefix(&self.attributes.root).ok()?;
        (!self.scope.ignore.covers(relative)).then_some(relative)
    }

    /// Like [`Mirror::recorded`], for a path that the program has changed.
    pub fn changed<'a>(&mut self, path: &'a Path) -> Result<Option<&'a Path>> {
        if let Some(original) = &self.scope.original
            && path.starts_with(original)
            && !path.starts_with(&self.attributes.root)
        {
            bail!(
                "the program changed {}, and not its scratch copy: have it use paths relative to \
                 where it runs",
                path.display()
            );
        }
        let relative = self.recorded(path);
        if relative.is_none() {
            self.unrecorded.note(&self.attributes.root, path);
        }
        Ok(relative)
    }

    pub fn resolve(&self, base: &Path, path: &Path, follows_last: bool) -> Result<PathBuf> {
        let passes_proc = Cell::new(false);
        let read_link = |path: &Path| match self.recorded(path) {
            Some(relative) => self.attributes.target(self.node(relative)?).cloned(),
            None => (path.read_link().ok())
                .inspect(|_| passes_proc.update(|was| was || path.starts_with("/proc"))),
        };
        let resolved = paths::resolve(base, path, follows_last, read_link);
        ensure!(
            !passes_proc.get(),
            "{} leads through a link in /proc, which only the program can read at that moment",
            path.display()
        );
        Ok(resolved)
    }

    pub fn node(&self, relative: &Path) -> Option<Inode> {
        self.now.cache().resolve(relative)
    }

    pub fn contents(&self, file: Inode) -> Result<&Contents> {
        self.now.cache().file(file).context("it is not a file")
    }

    pub fn mode(&self, node: Inode) -> u32 {
        self.now.cache().mode(node).expect("the node exists")
    }

    pub fn new_node(&mut self, is_directory: bool, mode: u32) -> Inode {
        self.start.new_node(is_directory, mode);
        self.now.new_node(is_directory, mode)
    }

    pub fn new_symlink(&mut self, target: &Path) -> Inode {
        self.attributes.new_symlink(&mut self.start, target);
        self.attributes.new_symlink(&mut self.now, target)
    }

    pub fn link(&mut self, relative: &Path, inode: Inode) -> Result<()> {
        let op = Op::Link(self.entry(relative)?, inode);
        self.change(op, relative.display().to_string())
    }

    pub fn unlink(&mut self, relative: &Path) -> Result<()> {
        self.existing(relative)?;
        let op = Op::Unlink(self.entry(relative)?);
        self.change(op, relative.display().to_string())
    }

    pub fn rename(&mut self, from: &Path, to: &Path) -> Result<()> {
        // Between two names of one file, a rename does nothing.
        if Some(self.existing(from)?) == self.node(to) {
            return Ok(());
        }
        let op = Op::Rename(self.entry(from)?, self.entry(to)?);
        self.change(op, format!("{} to {}", from.display(), to.display()))
    }

    pub fn set_size(&mut self, file: Inode, size: u64) -> Result<()> {
        if self.contents(file)?.size() == size {
            return Ok(());
        }
        self.change(Op::SetSize { file, size }, self.name(file))
    }

    pub fn allocate(&mut self, file: Inode, range: Range<u64>, keeps_size: bool) -> Result<()> {
        self.contents(file)?;
        let op = Op::Allocate {
            file,
            range,
            keeps_size,
        };
        self.change(op, self.name(file))
    }

    pub fn set_mode(&mut self, node: Inode, mode: u32) -> Result<()> {
        if self.mode(node) == mode {
            return Ok(());
        }
        self.change(Op::SetMode { node, mode }, self.name(node))
    }

    pub fn write(&mut self, write: Write) -> Result<()> {
        self.contents(write.file)?;
        if write.bytes.is_empty() {
            return Ok(());
        }
        let width = self.scope.disk.sector_bytes as u64;
        let sectors = (write.offset % width + write.bytes.len() as u64).div_ceil(width);
        self.spend(sectors * width.max(MIN_SECTOR_COST))?;
        self.now.apply(&write.op());
        if write.sync.is_some() {
            self.act(StreamEvent::Synced(self.pipe.clone()));
        }
        self.note(Action::Write(write))
    }

    pub fn sync(&mut self, node: Option<Inode>, kind: SyncKind) -> Result<()> {
        let target = node.map_or("the whole disk".to_owned(), |node| self.name(node));
        self.act(StreamEvent::Synced(self.pipe.clone()));
        self.note(Action::Sync(node, kind, target))
    }

    pub fn print(&mut self, bytes: Vec<u8>) -> Result<()> {
        self.spend(bytes.len() as u64)?;
        self.act(StreamEvent::printed(&bytes));
        self.note(Action::Print(bytes))
    }

    pub fn act(&mut self, act: StreamEvent) {
        self.acts.push((self.span, self.process, act));
    }

    /// A buffer for data that a call does not show.
    pub fn zeros(&self, length: u64) -> Result<Vec<u8>> {
        self.afford(length)?;
        Ok(vec![0; length as usize])
    }

    pub fn shares_file_system_with(&self, path: &Path) -> bool {
        let device = |path: &Path| path.metadata().ok().map(|metadata| metadata.dev());
        path.starts_with(&self.attributes.root) || device(path) == device(&self.attributes.root)
    }

    pub fn name(&self, node: Inode) -> String {
        match self.now.path(node) {
            _ if node == Inode::ROOT => "the directory".to_owned(),
            "." => "a file with no name".to_owned(),
            path => path.to_owned(),
        }
    }

    /// Once the program has ended, checks that the recording reproduces the real directory.
    pub fn finish(self) -> Result<Recording> {
        let real = Snapshot::read(&self.attributes.root, &self.scope.ignore)?;
        real.check()?;
        let recording = self.into_recording(&real);
        if let Some(difference) = recording.finished().difference(&real) {
            bail!(
                "replaying the recorded calls does not give {difference} as it really ended, so it \
                 was also changed in some way that strace does not show"
            );
        }
        Ok(recording)
    }

    /// `last` is how the directory ended, which settles the order of racing appends.
    pub fn into_recording(self, last: &Snapshot) -> Recording {
        let last_data = |file| match last.items.get(Path::new(self.now.path(file)))? {
            Item::File { data, .. } => Some(data),
            _ => None,
        };
        let (events, stdout) = order::in_order(self.actions, last_data);
        let inherited = self.inherited.len();
        let events: Vec<Event> = self.inherited.into_iter().chain(events).collect();
        Recording {
            start: self.start,
            inherited,
            call_events: (0..events.len())
                .filter(|&at| events[at].op().is_some())
                .collect(),
            events,
            late_output: late_output(self.acts, &stdout),
            stdout,
            unrecorded: self.unrecorded,
            attributes: self.attributes,
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        self.attributes.snapshot(self.now.cache())
    }

    pub fn existing(&self, relative: &Path) -> Result<Inode> {
        (self.node(relative))
            .with_context(|| format!("{} was not seen to be made", relative.display()))
    }

    fn entry(&self, relative: &Path) -> Result<Entry> {
        let parent = relative.parent();
        self.existing(parent.context("the directory itself was moved or removed")?)?;
        (self.now.cache().entry(relative)).context("its parent is not a directory")
    }

    fn change(&mut self, op: Op, target: String) -> Result<()> {
        self.now.apply(&op);
        self.note(Action::Change(op, target))
    }

    fn note(&mut self, action: Action) -> Result<()> {
        ensure!(
            self.actions.len() < MAX_ACTIONS,
            "the program made more than {MAX_ACTIONS} changes; give it less to do"
        );
        self.actions.push((self.span, action));
        Ok(())
    }

    fn spend(&mut self, bytes: u64) -> Result<()> {
        self.afford(bytes)?;
        self.written_bytes += bytes;
        Ok(())
    }

    fn afford(&self, bytes: u64) -> Result<()> {
        ensure!(
            bytes <= MAX_WRITTEN_BYTES - self.written_bytes,
            "the program wrote more than {} MiB, counted in whole sectors; give it less to do",
            MAX_WRITTEN_BYTES >> 20
        );
        Ok(())
    }
}
