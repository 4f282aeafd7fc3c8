//! Guards against a pass that depends on buffered output.
//!
//! An acknowledgement that waits in the program's buffer during a sync seems to follow that sync,
//! though the program gave it too early. So the search is repeated with such output moved earlier.

use std::ops::Range;

use anyhow::{Result, bail};

use super::run::Stdout;
use crate::crash::oracle::{Oracle, Rejection};
use crate::crash::recorder::{Inconclusive, OutputForm, Recording, Snapshot};
use crate::crash::search::ImageSearch;

/// Runs after a search that rejected nothing. Fails with [`Inconclusive`] if the output looks
/// buffered, and an image is rejected once it is moved earlier. Otherwise it may return a note.
pub fn check(search: &ImageSearch, stdout: Stdout) -> Result<Option<String>> {
    let Recording { late_output, .. } = search.recording;
    let signs: Vec<_> = (late_output.iter())
        .filter_map(|late| Some((late.bytes.clone(), sign_of_buffer(late.form, stdout)?)))
        .collect();
    let buffered = signs.iter().map(|(bytes, _)| bytes.clone()).collect();
    if fails_if_early(search, buffered)? {
        let (bytes, sign) = signs.last().expect("something was printed early");
        bail!(Inconclusive(format!(
            "no image was rejected, but that rests on output which came only after a sync: {}. It \
             may have waited in a buffer, and had it been printed earlier, the verify command \
             would reject an image. {sign}",
            quote(search.recording, bytes)
        )));
    }
    // One whole line at the end looks the same whether it was buffered or not.
    let line = late_output
        .iter()
        .rfind(|late| late.form == OutputForm::OneLine);
    Ok(line.map(|line| {
        format!(
            "The output {} came only at the program's exit, and is taken as printed then. If the \
             verify command reads it and the program keeps a buffer of its own, flush each line.",
            quote(search.recording, &line.bytes)
        )
    }))
}

fn sign_of_buffer(form: OutputForm, stdout: Stdout) -> Option<&'static str> {
    Some(match (form, stdout) {
        (OutputForm::OneLine, Stdout::Terminal) => return None,
        (OutputForm::OneLine, Stdout::Pipe) => {
            "Most programs buffer a pipe: leave out --stdout pipe."
        }
        (OutputForm::SeveralLines, _) => "Several lines came in one write: flush after each line.",
        (OutputForm::UnfinishedLine, _) => {
            "It has no newline, which is what flushes a line: end it with one."
        }
        (OutputForm::Piped, _) => {
            "It came through a pipeline: let the program print to stdout directly."
        }
    })
}

fn quote(recording: &Recording, bytes: &Range<usize>) -> String {
    let text = String::from_utf8_lossy(&recording.stdout[bytes.clone()]);
    format!("{:?}", format!("{:.60}", text.trim_end()))
}

fn fails_if_early(search: &ImageSearch, early: Vec<Range<usize>>) -> Result<bool> {
    if early.is_empty() {
        return Ok(false);
    }
    let oracle = PrintedEarly {
        oracle: search.oracle,
        stdout: &search.recording.stdout,
        early,
    };
    let mut search = ImageSearch {
        oracle: &oracle,
        ..*search
    };
    search.limits.rejections = 1;
    Ok(!search.run()?.rejected.is_empty())
}

/// Judges as if some writes to stdout had come straight after the output before them.
struct PrintedEarly<'a> {
    oracle: &'a dyn Oracle,
    stdout: &'a [u8],
    /// Ascending.
    early: Vec<Range<usize>>,
}

impl Oracle for PrintedEarly<'_> {
    fn expectation_id(&self, printed_bytes: usize) -> usize {
        let mut printed = printed_bytes;
        for write in &self.early {
            if write.contains(&printed) {
                printed = write.end;
            }
        }
        printed
    }

    fn judge(&self, image: &Snapshot, printed: &[u8]) -> Result<Option<Rejection>> {
        let printed = &self.stdout[..self.expectation_id(printed.len())];
        self.oracle.judge(image, printed)
    }
}
