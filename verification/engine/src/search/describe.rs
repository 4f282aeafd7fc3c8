//! A failure in words: what each thread did, what the crash took, and what was wrong after it.

use super::path::{Replayed, ReplayedSegment};
use super::scheduler::schedule::Schedule;
use super::{Incarnation, Violation};
use crate::disk::Op;
use crate::platform::{Entry, Event, Trace, show_place};

/// Keeps a failure to one screen. The earliest rows are left out.
const MAX_ROWS_PER_INCARNATION: usize = 14;
const MAX_LOST_LINES: usize = 6;
const SHOWN_MARKS: [&str; 3] = [
    "flush.skipped-busy-group",
    "wal.rotated",
    "transaction.gave-way",
];

pub fn describe_failure(replayed: &Replayed, violation: &Violation) -> String {
    let mut lines = Vec::new();
    for ReplayedSegment {
        segment,
        trace,
        lost,
        ..
    } in &replayed.segments
    {
        if segment.incarnation != Incarnation::Scripted(0) {
            lines.push("the process starts again".to_owned());
        }
        if let Schedule::Loom { execution, .. } = segment.schedule {
            lines.push(format!("in loom's execution {execution}:"));
        }
        lines.extend(describe_trace(trace));
        match segment.crash.as_ref().map(|crash| &crash.loss) {
            None => {}
            Some(None) => lines.push("the process is killed".into()),
            Some(Some(_)) if lost.is_empty() => {
                lines.push("the power fails, and the disk loses nothing".into())
            }
            Some(Some(_)) => {
                lines.push("the power fails, and the disk loses".into());
                lines.extend(
                    lost.iter()
                        .take(MAX_LOST_LINES)
                        .map(|line| format!("  {line}")),
                );
                let more = lost.len().saturating_sub(MAX_LOST_LINES);
                lines.extend((more > 0).then(|| format!("  and {more} more")));
            }
        }
        lines.extend(segment.damage.iter().map(ToString::to_string));
    }
    format!("{}\n\n{}", lines.join("\n"), violation.message)
}

pub fn describe_trace(trace: &Trace) -> Vec<String> {
    let rows: Vec<(&Entry, String)> = (trace.entries.iter())
        .filter_map(|entry| Some((entry, row(&entry.event)?)))
        .collect();
    // A call that nothing interrupts is told once, when it ends.
    let is_redundant = |index: usize| {
        let (entry, next) = (rows[index].0, rows.get(index + 1).map(|(next, _)| next));
        matches!(&entry.event, Event::Note(note) if note.begins_something())
            && next.is_some_and(|next| {
                next.thread == entry.thread && matches!(next.event, Event::Note(_))
            })
    };
    let width = trace
        .thread_names
        .iter()
        .map(String::len)
        .max()
        .unwrap_or(0);
    let mut lines: Vec<String> = (0..rows.len())
        .filter(|&index| !is_redundant(index))
        .map(|index| match &trace.thread_names[..] {
            [_] => format!("  {}", rows[index].1),
            names => format!(
                "  {:width$}  {}",
                names[rows[index].0.thread], rows[index].1
            ),
        })
        .collect();
    if let Some(extra @ 2..) = lines.len().checked_sub(MAX_ROWS_PER_INCARNATION) {
        lines.splice(..extra, [format!("  ({extra} earlier lines)")]);
    }
    lines
}

pub fn row(event: &Event) -> Option<String> {
    match event {
        Event::Note(note) => Some(note.to_string()).filter(|text| !text.is_empty()),
        Event::Fault { call, kind, path } => {
            Some(format!("  a {call} call on {path} fails ({kind})"))
        }
        Event::Mark(name) => SHOWN_MARKS.contains(name).then(|| format!("  {name}")),
        Event::WaitedForLatch(place) => {
            Some(format!("  waits for a latch at {}", show_place(place)))
        }
        Event::Preempted(Some(place)) => {
            Some(format!("  is preempted before {}", show_place(place)))
        }
        Event::Preempted(None) => Some("  is preempted".into()),
        Event::Disk {
            op: Op::Evict(file),
            after,
        } => Some(format!(
            "  the kernel evicts what a failed sync dropped of {}",
            after.path(*file)
        )),
        Event::Disk { .. } => None,
    }
}
