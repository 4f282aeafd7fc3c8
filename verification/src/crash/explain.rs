//! A crash in the user's words: when the power failed, what was lost, and which sync is missing.

use pageproof_engine::disk::{Disk, Fill, LostCall, Op, SimDisk, sector_list};
use pageproof_engine::support::text::plural;

use super::oracle::PowerLoss;
use super::recorder::{Event, Recording};

const MAX_LISTED_CALLS: usize = 8;
/// A last line for a story whose losses were not shrunk to the end.
pub const CUT_SHORT: &str = "\n  - fewer losses may do: shrinking was cut short";

/// A heading that tells when the power failed, and a list of what was lost.
pub fn story(recording: &Recording, crash: &PowerLoss, situation: Option<String>) -> String {
    let moment = moment(recording, crash.point);
    let when = situation.map_or(String::new(), |situation| format!(", when {situation}"));
    let losses = losses(recording, crash).join("\n  - ");
    format!("The power failed {moment}{when}:\n  - {losses}")
}

/// One line for each lost call, or a line to say that nothing need be lost.
pub fn losses(recording: &Recording, crash: &PowerLoss) -> Vec<String> {
    let (point, loss) = (crash.point, &crash.loss);
    let disk = recording.disk_at(point);
    let calls = disk.lost_calls(loss).into_iter().zip(disk.describe(loss));
    let (consequences, lost): (Vec<_>, Vec<_>) = calls.partition(|(lost, _)| lost.is_consequence);
    if lost.is_empty() {
        return vec!["nothing need be lost: killing the program there is enough".to_owned()];
    }
    let mut lines: Vec<String> = (lost.iter().take(MAX_LISTED_CALLS))
        .map(|(lost, effects)| lost_call(recording, &disk, point, lost, effects))
        .collect();
    match lost.len().saturating_sub(MAX_LISTED_CALLS) {
        0 => {}
        1 => lines.push("and so was one more call".to_owned()),
        more => lines.push(format!("and so were {more} more calls")),
    }
    match consequences.len() {
        0 => {}
        1 => lines.push("one later call depends on that, and is lost with it".to_owned()),
        more => lines.push(format!(
            "{more} later calls depend on that, and are lost with it"
        )),
    }
    for line in lost.iter().flat_map(|(lost, _)| state_of_file(lost)) {
        if !lines.contains(&line) {
            lines.push(line);
        }
    }
    lines
}

/// What a lost append leaves of its file.
fn state_of_file(lost: &LostCall) -> impl Iterator<Item = String> {
    let fill = lost.fill.map(|fill| match fill {
        Fill::Zeros => "zeros",
        Fill::Garbage(_) | Fill::DeletedData => "garbage",
    });
    let holds = fill.map(|fill| format!("the file holds {fill} where the data was lost"));
    let ends = (lost.ends_at).map(|size| format!("the file ends after {}", counted(size, "byte")));
    holds.into_iter().chain(ends)
}

/// Such as "1 byte" or "2 bytes".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", plural(count))
}

/// Such as "after the rename of t to f and before the sync of the directory".
pub fn moment(recording: &Recording, point: usize) -> String {
    let (past, future) = recording.events.split_at(point);
    let words = |event: &Event| match event {
        Event::Call { op, target } => Some(call(op, target)),
        Event::Printed(_) => None,
    };
    let last = past.iter().rev().find_map(words);
    match (last, future.iter().find_map(words)) {
        (Some(last), Some(next)) => format!("after {last} and before {next}"),
        (Some(last), None) => format!("after the last call, {last}"),
        (None, _) => "before anything was changed".to_owned(),
    }
}

/// Says what was lost of a call, and which sync is missing. `effects` is the simulated disk's own
/// description of what was lost.
fn lost_call(
    recording: &Recording,
    disk: &SimDisk,
    point: usize,
    lost: &LostCall,
    effects: &str,
) -> String {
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
    } else if matches!(op, Op::Rename(..)) && disk.model().kind == Disk::Btrfs {
        // On btrfs a rename is up to three changes of name, which can be lost separately.
        let changes = |effects: &str| effects.split(", and ").count();
        let just_after = recording.disk_at(at + 1);
        let all_effects = just_after.describe(&just_after.total_loss()).pop();
        if all_effects.is_some_and(|all| changes(effects) < changes(&all)) {
            what = format!("part of {what} ({effects})");
        }
    }
    let owner = match op {
        Op::Link(..) | Op::Unlink(_) | Op::Rename(..) => "its directory",
        _ if disk.cache().directory(lost.owner).is_some() => "the directory",
        _ => "the file",
    };
    let is_sync = |event: &Event| match event.op() {
        Some(Op::SyncEarlier { node, .. }) => node.is_none_or(|node| node == lost.owner),
        _ => false,
    };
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
    let size_of = |size: &u64| counted(*size, "byte");
    match op {
        Op::Link(..) => format!("the creation of {target}"),
        Op::Unlink(_) => format!("the unlink of {target}"),
        Op::Rename(..) => format!("the rename of {target}"),
        Op::Write { offset, bytes, .. } => {
            let length = bytes.len();
            format!("the {length}-byte write to {target} at offset {offset}")
        }
        Op::SetSize { size: 0, .. } => format!("the truncation of {target}"),
        Op::SetSize { size, .. } => format!("the resizing of {target} to {}", size_of(size)),
        Op::Allocate { range, .. } => {
            format!("the allocation of {target} up to {}", size_of(&range.end))
        }
        Op::SetMode { mode, .. } => format!("the chmod of {target} to {mode:o}"),
        _ => format!("the sync of {target}"),
    }
}
