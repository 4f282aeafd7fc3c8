//! Ways of reading a trace that the checkers share.

use pageproof_engine::disk::SimDisk;
use pageproof_engine::platform::{CallKind, Entry, Event};

use crate::check::scenario::{Call, Outcome, StoreNote, layout};

/// An entry of the trace, with the context that the checkers need.
pub struct TracePoint<'a> {
    pub index: usize,
    pub entry: &'a Entry,
    /// The call that its thread is in, with how that will end.
    pub call: Option<(&'a Call, &'a Outcome)>,
    pub note: Option<&'a StoreNote>,
    /// The disk just before this entry. `None` on real files, which cannot be watched.
    pub disk: Option<&'a SimDisk>,
    /// Whether a fault may have stopped the store by now.
    pub may_have_stopped: bool,
}

/// The call that begins with this entry.
pub fn begun(entry: &Entry) -> Option<&Call> {
    match entry.note()? {
        StoreNote::Began(call) => Some(call),
        _ => None,
    }
}

/// Where the last attempt to open the store begins.
pub fn latest_opening(entries: &[Entry]) -> usize {
    let opens = |entry: &Entry| matches!(begun(entry), Some(Call::Open));
    entries.iter().rposition(opens).unwrap_or(0)
}

/// The index of the first wanted entry since the last attempt to open the store began.
pub fn first_since_opening(entries: &[Entry], is_wanted: impl Fn(&Entry) -> bool) -> Option<usize> {
    let last = entries.iter().rposition(&is_wanted)?;
    (latest_opening(entries)..=last).find(|&index| is_wanted(&entries[index]))
}

pub fn is_fault(entry: &Entry) -> bool {
    matches!(entry.event, Event::Fault { .. })
}

/// Whether the entry is a fault that may stop the store. Any may, except a failed read of a page.
pub fn may_stop_the_store(entry: &Entry) -> bool {
    matches!(&entry.event, Event::Fault { call, path, .. }
        if *call != CallKind::Read || layout::page_file(path).is_none())
}
