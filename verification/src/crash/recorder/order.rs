//! Puts concurrent calls into one order.
//!
//! Each call is placed where it guarantees the least: a change takes effect when it ends, a sync
//! covers only what had ended when it began, and output counts from when its write began.

use std::collections::BTreeMap;
use std::sync::Arc;

use pageproof_engine::disk::{Inode, Op, SyncKind};

use super::Event;
use super::calls::Span;
use super::snapshot::Data;

/// How many writes may end while an earlier one is still unreported.
const MAX_OVERTAKERS: usize = 1024;

pub enum Action {
    /// With the path that a report shows for it.
    Change(Op, String),
    Write(Write),
    /// `None` for the whole disk.
    Sync(Option<Inode>, SyncKind, String),
    Print(Vec<u8>),
}

pub struct Write {
    pub file: Inode,
    pub path: String,
    pub offset: u64,
    pub bytes: Arc<[u8]>,
    /// Whether the kernel chose the offset.
    pub is_sequential: bool,
    /// The sync that `O_SYNC`, `O_DSYNC` or a flag of `pwritev2` adds.
    pub sync: Option<SyncKind>,
}

impl Write {
    pub fn op(&self) -> Op {
        Op::Write {
            file: self.file,
            offset: self.offset,
            bytes: Arc::clone(&self.bytes),
        }
    }

    fn end(&self) -> u64 {
        self.offset + self.bytes.len() as u64
    }
}

struct Placed {
    line: usize,
    span: Span,
    write: Write,
}

/// The events, and all that was printed. `last_data` is what a file held when the program ended.
pub fn in_order<'a>(
    timed: Vec<(Span, Action)>,
    last_data: impl Fn(Inode) -> Option<&'a Data>,
) -> (Vec<Event>, Vec<u8>) {
    let mut writes: BTreeMap<Inode, Vec<Placed>> = BTreeMap::new();
    let mut actions = Vec::new();
    for (span, action) in timed {
        let line = span.ended;
        match action {
            Action::Write(write) => {
                (writes.entry(write.file).or_default()).push(Placed { line, span, write })
            }
            Action::Print(_) => actions.push((span.began, span, action)),
            _ => actions.push((line, span, action)),
        }
    }
    for (file, mut writes) in writes {
        if let Some(data) = last_data(file) {
            settle_races(&mut writes, data);
        }
        for Placed { line, span, write } in writes {
            let sync = write.sync.map(|kind| {
                let range = write.offset..write.end();
                Action::Change(Op::SyncRange { file, kind, range }, write.path.clone())
            });
            actions.push((line, span, Action::Write(write)));
            actions.extend(sync.map(|sync| (span.ended, span, sync)));
        }
    }
    actions.sort_by_key(|&(line, ..)| line);

    let (mut events, mut stdout, mut call_lines) = (Vec::new(), Vec::new(), Vec::new());
    for (line, span, action) in actions {
        let (op, target) = match action {
            Action::Print(bytes) => {
                stdout.extend(bytes);
                events.push(Event::Printed(stdout.len()));
                continue;
            }
            Action::Change(op, target) => (op, target),
            Action::Write(write) => (write.op(), write.path),
            Action::Sync(node, kind, target) => {
                let covered = call_lines.partition_point(|&line| line < span.began);
                let op = Op::SyncEarlier {
                    node,
                    kind,
                    overtaken_by: call_lines.len() - covered,
                };
                (op, target)
            }
        };
        call_lines.push(line);
        events.push(Event::Call { op, target });
    }
    (events, stdout)
}

/// Appends that overlap in time need not land in the order in which strace sees them end. The
/// finished file tells which came first.
fn settle_races(writes: &mut [Placed], data: &Data) {
    for start in 0..writes.len() {
        let rest = &mut writes[start..];
        let (line, mut offset) = (rest[0].line, rest[0].write.offset);
        if !rest[0].write.is_sequential || data.holds(offset, &rest[0].write.bytes) {
            continue;
        }
        let follows = |pair: &&[Placed]| {
            pair[1].write.is_sequential && pair[1].write.offset == pair[0].write.end()
        };
        let is_first =
            |rival: &Placed| rival.span.began < line && data.holds(offset, &rival.write.bytes);
        let mut rivals = rest.windows(2).take(MAX_OVERTAKERS).take_while(follows);
        let Some(passed) = rivals.position(|pair| is_first(&pair[1])) else {
            continue;
        };
        let raced = &mut rest[..passed + 2];
        raced.rotate_right(1);
        raced[0].line = line;
        for placed in raced {
            placed.write.offset = offset;
            offset = placed.write.end();
        }
    }
}
