//! Finds output that may have waited in a buffer while its process synced.
//!
//! strace sees a buffer only when it is flushed. An acknowledgement that sat in one seems to come
//! after the syncs that it really preceded, and no image is then held to it. So what a process
//! prints after its last sync is in doubt, unless it was seen to print between syncs too.
//!
//! A shell makes no sync itself, so its output is never in doubt.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::path::PathBuf;

use super::calls::Span;
use super::syntax::ThreadId;

/// A write of this size may be a buffer that ran full.
const SMALLEST_BUFFER: usize = 1000;

/// One write to stdout that is in doubt.
#[derive(Clone, Debug, PartialEq)]
pub struct LateOutput {
    pub bytes: Range<usize>,
    pub form: Form,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// As a line-buffered process prints.
    OneLine,
    SeveralLines,
    /// With no newline, which is what flushes a line buffer.
    UnfinishedLine,
    /// From a filter such as `tee`, whose source printed to a pipe.
    Piped,
}

/// What a process did that bears on its output.
pub enum Act {
    Synced,
    /// To the program's stdout.
    Printed {
        bytes: usize,
        form: Form,
    },
    /// To a stdout of its own, which is this pipe.
    Wrote(PathBuf),
    /// From its stdin, which is this pipe.
    Read(PathBuf),
}

impl Act {
    pub fn printed(text: &[u8]) -> Self {
        let form = if text.trim_ascii().contains(&b'\n') {
            Form::SeveralLines
        } else if text.ends_with(b"\n") {
            Form::OneLine
        } else {
            Form::UnfinishedLine
        };
        Self::Printed {
            bytes: text.len(),
            form,
        }
    }
}

/// In the order of the output.
pub fn late_output(mut acts: Vec<(Span, ThreadId, Act)>) -> Vec<LateOutput> {
    // A read may be reported before the write that fed it.
    acts.sort_by_key(|(span, _, act)| match act {
        Act::Printed { .. } | Act::Wrote(_) => span.began,
        Act::Synced | Act::Read(_) => span.ended,
    });
    let mut processes: BTreeMap<ThreadId, Process> = BTreeMap::new();
    let (mut late_pipes, mut printed) = (HashSet::new(), 0);
    for (_, process, act) in acts {
        let process = processes.entry(process).or_default();
        match act {
            Act::Synced => process.sync(),
            Act::Printed { bytes, form } => {
                process.print(printed..printed + bytes, form);
                printed += bytes;
            }
            Act::Wrote(pipe) if process.has_synced => _ = late_pipes.insert(pipe),
            // A filter's output is as late as its input.
            Act::Read(pipe) if late_pipes.contains(&pipe) => {
                process.sync();
                process.is_filter = true;
            }
            Act::Wrote(_) | Act::Read(_) => {}
        }
    }
    let mut late: Vec<LateOutput> = (processes.into_values())
        .filter(|process| !process.prints_between_syncs)
        .flat_map(|process| process.full_buffers.into_iter().chain(process.last))
        .collect();
    late.sort_by_key(|output| output.bytes.start);
    late
}

#[derive(Default)]
struct Process {
    /// Whether it has synced since it last printed.
    has_synced: bool,
    is_filter: bool,
    /// Its first write since its latest sync.
    last: Option<LateOutput>,
    full_buffers: Vec<LateOutput>,
    prints_between_syncs: bool,
}

impl Process {
    fn sync(&mut self) {
        self.has_synced = true;
        match self.last.take() {
            Some(output) if output.bytes.len() >= SMALLEST_BUFFER => self.full_buffers.push(output),
            Some(_) => self.prints_between_syncs = true,
            None => {}
        }
    }

    fn print(&mut self, bytes: Range<usize>, form: Form) {
        if std::mem::take(&mut self.has_synced) {
            let form = if self.is_filter { Form::Piped } else { form };
            self.last = Some(LateOutput { bytes, form });
        } else {
            // A line that is written in pieces went through no buffer.
            self.last.take_if(|last| last.form == Form::UnfinishedLine);
        }
    }
}
