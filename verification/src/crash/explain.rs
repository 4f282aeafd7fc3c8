//! A crash in the user's words: when the power failed, what was lost, and which sync is missing.

use pageproof_engine::disk::{Fill, LostCall, Op, SimDisk, sector_list};

use super::oracle::PowerLoss;
use super::recorder::{Event, Recording};

const MAX_LISTED_CALLS: usize = 8;
/// A last line for a story whose losses were not shrunk to the end.
pub const CUT_SHORT: &str = "\n  - fewer losses may do: shrinking was cut short";

/// A heading that tells when the power failed, and a list of what was lost.
pub fn story(recording: &Recording, crash: &PowerLoss, situation: Option<String>) -> String {
    let mut story = format!("The power failed {}", moment(recording, crash.point));
    story.extend(situation.map(|situation| format!(", when {situation}")));
    story.push(':');
    story.extend(
        losses(recording, crash)
            .iter()
            .map(|line| format!("\n  - {line}")),
    );
    story
}

/// One line for each lost call, or a line to say that nothing need be lost.
pub fn losses(recording: &Recording, crash: &PowerLoss) -> Vec<String> {
    let (point, loss) = (crash.point, &crash.loss);
    let disk = recording.disk_at(point);
    let (consequences, lost): (Vec<_>, Vec<_>) =
        (disk.lost_calls(loss).into_iter()).partition(|lost| lost.is_consequence);
    if lost.is_empty() {
        return vec!["nothing need be lost: killing the program there is enough".to_owned()];
    }
    let mut lines: Vec<String> = (lost.iter().take(MAX_LISTED_CALLS))
        .map(|lost| lost_call(recording, &disk, point, lost))
        .collect();
    if lost.len() > MAX_LISTED_CALLS {
        lines.push(format!(
            "and so were {} more calls",
            lost.len() - MAX_LISTED_CALLS
        ));
    }
    match consequences.len() {
        0 => {}
        1 => lines.push("one later call depends on that, and is lost with it".to_owned()),
        more => lines.push(format!(
            "{more} later calls depend on that, and are lost with it"
        )),
    }
    for remains in lost.iter().flat_map(remains) {
        if !lines.contains(&remains) {
            lines.push(remains);
        }
    }
    lines
}

/// What a lost append leaves of its file.
fn remains(lost: &LostCall) -> impl Iterator<Item = String> {
    let fill = lost.fill.map(|fill| match fill {
        Fill::Zeros => "the file holds zeros where the data was lost".to_owned(),
        Fill::Garbage(_) | Fill::DeletedData => {
            "the file holds garbage where the data was lost".to_owned()
        }
    });
    fill.into_iter().chain(
        lost.ends_at
            .map(|size| format!("the file ends after {size} bytes")),
    )
}

/// Such as "after the rename of t to f and before the sync of the directory".
pub fn moment(recording: &Recording, point: usize) -> String {
    let (past, future) = recording.events.split_at(point);
    let words = |event: &Event| match event {
        Event::Call { op, target } => Some(call(op, target)),
        Event::Printed(_) => None,
    };
    match (
        past.iter().rev().find_map(words),
        future.iter().find_map(words),
    ) {
        (Some(last), Some(next)) => format!("after {last} and before {next}"),
        (Some(last), None) => format!("after the last call, {last}"),
        (None, _) => "before anything was changed".to_owned(),
    }
}

fn lost_call(recording: &Recording, disk: &SimDisk, point: usize, lost: &LostCall) -> String {
    let at = recording.event_of(lost);
    let Event::Call { op, target } = &recording.events[at] else {
        unreachable!("only a call can be lost");
    };

    let mut what = call(op, target);
    if let Op::Write { offset, bytes, .. } = op {
        let width = disk.model().sector_bytes as u64;
        let written = (offset % width + bytes.len() as u64).div_ceil(width);
        if (1..written).contains(&(lost.sectors.len() as u64)) {
            what = format!("part of {what} ({})", sector_list(&lost.sectors));
        }
    }
    let owner = match op {
        Op::Link(..) | Op::Unlink(_) | Op::Rename(..) => "its directory",
        _ if disk.cache().directory(lost.owner).is_some() => "the directory",
        _ => "the file",
    };
    let is_sync = |event: &Event| matches!(event.op(), Some(Op::SyncEarlier { node, .. }) if node.is_none_or(|n| n == lost.owner));
    let synced_in = |events: &[Event]| events.iter().any(is_sync);
    let why = if synced_in(&recording.events[at..point]) && matches!(op, Op::SetMode { .. }) {
        format!("no fsync of {owner} covered it, and fdatasync does not")
    } else if synced_in(&recording.events[at..point]) {
        format!("the sync of {owner} began before it had ended")
    } else if synced_in(&recording.events[point..]) {
        format!("{owner} was not synced until later")
    } else if synced_in(&recording.events[..at]) {
        format!("{owner} was never synced after it")
    } else {
        format!("{owner} was never synced")
    };
    format!("{what} was not durable: {why}")
}

fn call(op: &Op, target: &str) -> String {
    match op {
        Op::Link(..) => format!("the creation of {target}"),
        Op::Unlink(_) => format!("the unlink of {target}"),
        Op::Rename(..) => format!("the rename of {target}"),
        Op::Write { offset, bytes, .. } => {
            format!(
                "the {}-byte write to {target} at offset {offset}",
                bytes.len()
            )
        }
        Op::SetSize { size: 0, .. } => format!("the truncation of {target}"),
        Op::SetSize { size, .. } => format!("the resizing of {target} to {size} bytes"),
        Op::Allocate { range, .. } => {
            format!("the allocation of {target} up to {} bytes", range.end)
        }
        Op::SetMode { mode, .. } => format!("the chmod of {target} to {mode:o}"),
        _ => format!("the sync of {target}"),
    }
}
