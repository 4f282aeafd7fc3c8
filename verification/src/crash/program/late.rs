//! Whether a pass rests on output that came later than it may have been printed.

use std::ops::Range;

use anyhow::Result;

use super::Stdout;
use crate::crash::recorder::{Form, Recording, Snapshot, Unseen};
use crate::crash::search::{Judge, Limits, Rejection, Search};

/// After a search that found nothing. Fails with [`Unseen`] if the output shows signs of a buffer,
/// and an image is rejected with that output printed earlier. Otherwise it may give a note.
pub fn check(search: &Search, stdout: Stdout) -> Result<Option<String>> {
    let Recording { late_output, .. } = search.recording;
    let signs: Vec<_> = (late_output.iter())
        .filter_map(|late| Some((late.bytes.clone(), sign_of_buffer(late.form, stdout)?)))
        .collect();
    let buffered = signs.iter().map(|(bytes, _)| bytes.clone()).collect();
    if fails_if_early(search, buffered)? {
        let (bytes, sign) = signs.last().expect("something was printed early");
        return Err(Unseen(format!(
            "no image was rejected, but that rests on output which came only after a sync: \
             {}. It may have waited in a buffer, and had it been printed \
             earlier, the verify command would reject an image. {sign}",
            quote(search.recording, bytes)
        ))
        .into());
    }
    // One whole line at the end looks the same whether it was buffered or not.
    let line = late_output.iter().rfind(|late| late.form == Form::OneLine);
    Ok(line.map(|line| {
        format!(
            "The output {} came only at the program's exit, and is taken as printed then. If the \
             verify command reads it and the program keeps a buffer of its own, flush each line.",
            quote(search.recording, &line.bytes)
        )
    }))
}

fn sign_of_buffer(form: Form, stdout: Stdout) -> Option<&'static str> {
    Some(match (form, stdout) {
        (Form::OneLine, Stdout::Terminal) => return None,
        (Form::OneLine, Stdout::Pipe) => "Most programs buffer a pipe: leave out --stdout pipe.",
        (Form::SeveralLines, _) => "Several lines came in one write: flush after each line.",
        (Form::UnfinishedLine, _) => {
            "It has no newline, which is what flushes a line: end it with one."
        }
        (Form::Piped, _) => "It came through a pipeline: let the program print to stdout directly.",
    })
}

fn quote(recording: &Recording, bytes: &Range<usize>) -> String {
    let text = String::from_utf8_lossy(&recording.stdout[bytes.clone()]);
    format!("{:?}", format!("{:.60}", text.trim_end()))
}

fn fails_if_early(search: &Search, early: Vec<Range<usize>>) -> Result<bool> {
    if early.is_empty() {
        return Ok(false);
    }
    let judge = PrintedEarly {
        judge: search.judge,
        stdout: &search.recording.stdout,
        early,
    };
    let search = Search {
        judge: &judge,
        limits: Limits {
            rejections: 1,
            ..search.limits
        },
        ..*search
    };
    Ok(!search.run()?.rejected.is_empty())
}

/// Judges as if some writes to stdout had come straight after the output before them.
struct PrintedEarly<'a> {
    judge: &'a dyn Judge,
    stdout: &'a [u8],
    /// Ascending.
    early: Vec<Range<usize>>,
}

impl Judge for PrintedEarly<'_> {
    fn stage(&self, printed_bytes: usize) -> usize {
        (self.early.iter()).fold(printed_bytes, |printed, write| {
            if write.contains(&printed) {
                write.end
            } else {
                printed
            }
        })
    }

    fn judge(&self, image: &Snapshot, printed: &[u8]) -> Result<Option<Rejection>> {
        self.judge
            .judge(image, &self.stdout[..self.stage(printed.len())])
    }
}
