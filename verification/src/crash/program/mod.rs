//! `pageproof crash`: crash-tests any program, with the user's verify command as the oracle.
//!
//! The program runs once, in a scratch copy, so the user's directory is never changed.

mod buffered;
mod copy;
mod failure;
mod run;
mod vacuous;
mod verify;

use std::path::PathBuf;

use anyhow::{Result, bail};
use indicatif::ProgressBar;
use pageproof_engine::report::{CheckResult, Status};
use serde_json::json;

use super::causes::{Cause, causes};
use super::oracle::Oracle;
use super::recorder::{Bytes, Recording};
use super::saved::SaveReplay;
use super::search::{ImageSearch, SearchLimits};
use super::{Settings, explain, run_check};
use crate::process::supervised::{Tail, timeout};
use failure::VerifyInput;
pub use failure::{COMMAND, ProgramFailure};
pub use run::Stdout;
pub use verify::Verify;

/// More rejected images than this tell nothing new.
const MAX_REJECTIONS: usize = 100;
const MAX_CAUSES: usize = 5;
const MAX_OTHER_FILES: usize = 8;

pub struct ProgramTest {
    pub dir: PathBuf,
    pub program: Vec<String>,
    pub program_timeout_seconds: f64,
    pub stdout: Stdout,
    pub verify: Verify,
    pub settings: Settings,
    pub jobs: usize,
}

impl ProgramTest {
    pub fn run(&self, save_replay: SaveReplay) -> Result<CheckResult> {
        let scope = self.settings.scope()?;
        let patience = timeout(self.program_timeout_seconds)?;
        timeout(self.verify.timeout_seconds)?;
        run_check(&self.program, |result, progress| {
            result.executions = 1;
            self.settings.state_bounds(result);
            let (recording, stderr) =
                run::record(&self.dir, &self.program, patience, self.stdout, scope)?;
            result.bound("calls", recording.calls().count());
            recording.require_change()?;
            let causes = self.search(&recording, &stderr, progress, result)?;
            self.report(&recording, &causes, save_replay, result)
        })
    }

    fn search(
        &self,
        recording: &Recording,
        stderr: &Tail,
        progress: &ProgressBar,
        result: &mut CheckResult,
    ) -> Result<Vec<Cause>> {
        let finished = recording.finished();
        if let Some(rejection) = self.verify.judge(&finished, &recording.stdout)? {
            bail!(
                "the verify command rejects the finished directory, with no crash. It runs inside \
                 a copy of that directory, and must exit 0 there. The copy lacks ignored files, \
                 and the times and owners that the program set.\n{}",
                rejection.reason
            );
        }
        let search = ImageSearch {
            recording,
            oracle: &self.verify,
            limits: SearchLimits {
                images: self.settings.images,
                seed: self.settings.seed,
                jobs: self.jobs,
                survivors: 0,
                rejections: MAX_REJECTIONS,
            },
            progress,
        };
        let findings = search.run()?;
        result.crash_images = findings.images as u64;
        result.status = if findings.is_exhaustive {
            Status::Exhausted
        } else {
            Status::Sampled
        };
        let rejected = findings.rejected.len();
        (result.extra).insert("rejected_images".to_owned(), rejected.into());
        if rejected == 0 {
            let outside = (recording.unrecorded.outside())
                .map(|list| format!("The program also wrote to {list}, which no image covers."));
            let notes = [
                vacuous::check_directory(&self.verify, &self.dir, recording)?,
                vacuous::check_output(&self.verify, recording, stderr)?,
                buffered::check(&search, self.stdout)?,
                outside,
            ];
            (notes.iter().flatten()).for_each(|note| result.note(note));
        }
        causes(&search, findings)
    }

    fn report(
        &self,
        recording: &Recording,
        causes: &[Cause],
        save_replay: SaveReplay,
        result: &mut CheckResult,
    ) -> Result<()> {
        let Some(first) = causes.first() else {
            return Ok(());
        };
        let rejected = result.extra["rejected_images"].as_u64().unwrap_or(0) as usize;
        let images = explain::counted(result.crash_images, "image");
        let mut message = format!("The verify command rejected {rejected} of {images}.");
        let (causes, mut entries) = (&causes[..causes.len().min(MAX_CAUSES)], Vec::new());
        for (number, cause) in (1..).zip(causes) {
            let story = story(recording, cause);
            let input = VerifyInput {
                printed: Bytes(recording.printed_at(cause.crash.point).to_vec()),
                image: cause.crash.image(recording),
            };
            let (replay, image) =
                ProgramFailure::save(&self.program, &self.verify, &story, &input, save_replay)?;
            message += &format!(
                "\n\nCause {number}, behind {} of them. {story}\n{}\nThe image is kept in {}",
                cause.images,
                cause.rejection.reason,
                image.display()
            );
            entries.push(json!({
                "lost": explain::losses(recording, &cause.crash),
                "images": cause.images,
                "shrunk": cause.is_minimal,
                "image": image.to_string_lossy(),
                "replay": replay.to_string_lossy(),
            }));
            result.replay.get_or_insert(replay);
        }
        let others = rejected - causes.iter().map(|cause| cause.images).sum::<usize>();
        if others > 0 {
            let others = match others {
                1 => "one has a further cause, or shrinking was cut short before it".to_owned(),
                n => format!("{n} have further causes, or shrinking was cut short before them"),
            };
            message += &format!("\n\nThe other {others}. Mend these, and run again.");
        }
        result.fail(first.rejection.violation, message);
        (result.extra).insert("image".to_owned(), entries[0]["image"].clone());
        result.extra.insert("causes".to_owned(), entries.into());
        Ok(())
    }
}

fn story(recording: &Recording, cause: &Cause) -> String {
    let printed = String::from_utf8_lossy(recording.printed_at(cause.crash.point));
    let last_line = printed.lines().next_back();
    let situation = last_line.map(|line| format!("the last line printed was \"{line:.80}\""));
    let mut story = explain::story(recording, &cause.crash, situation);
    if !cause.other_files.is_empty() {
        let mut files: Vec<&str> = cause.other_files.iter().map(|file| &**file).collect();
        if files.len() > MAX_OTHER_FILES {
            files.splice(MAX_OTHER_FILES.., ["and more"]);
        }
        story += &format!("\n  - the same happens to {}", files.join(", "));
    }
    if !cause.is_minimal {
        story += explain::CUT_SHORT;
    }
    story
}
