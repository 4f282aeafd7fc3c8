//! Guards against a vacuous pass, where the verify command accepted every image only because it
//! looked in the wrong place.
//!
//! Each check runs after a search that rejected nothing. It fails with [`Inconclusive`], or may
//! return a note for the report.

use std::path::{self, Path};

use anyhow::{Result, bail};

use super::Verify;
use super::run::replace_path;
use crate::crash::oracle::Oracle;
use crate::crash::recorder::{Data, Inconclusive, Item, Recording, Snapshot};
use crate::process::supervised::Tail;

/// A verify command may name the user's directory to compare an image with it, or by mistake in
/// place of the image. It has made the mistake if it accepts both an empty image and a ruined one.
pub fn check_directory(
    verify: &Verify,
    dir: &Path,
    recording: &Recording,
) -> Result<Option<String>> {
    let is_named = |path: &String| replace_path(&verify.command, path, "") != verify.command;
    let Some(original) = [dir.canonicalize()?, path::absolute(dir)?]
        .map(|path| path.to_string_lossy().trim_end_matches('/').to_owned())
        .into_iter()
        .find(is_named)
    else {
        return Ok(None);
    };
    let note = format!(
        "The verify command names {original}, which never changes. The image to check is the \
         directory that it runs in."
    );
    for image in [Snapshot::default(), ruined(recording.finished())] {
        if verify.judge(&image, &recording.stdout)?.is_some() {
            return Ok(Some(note));
        }
    }
    bail!(Inconclusive(format!(
        "no image was rejected, but neither is an empty directory, nor one whose files are all \
         ruined. {note}"
    )))
}

fn ruined(mut image: Snapshot) -> Snapshot {
    for item in image.items.values_mut() {
        if let Item::File { mode, data } = item {
            (*mode, *data) = (0o400, Data::zeros(1));
        }
    }
    image
}

/// If the program printed nothing to stdout, no image was checked against an acknowledgement.
pub fn check_output(
    verify: &Verify,
    recording: &Recording,
    stderr: &Tail,
) -> Result<Option<String>> {
    if !recording.stdout.is_empty() || !verify.command.contains("PAGEPROOF_STDOUT") {
        return Ok(None);
    }
    let note =
        "The verify command reads PAGEPROOF_STDOUT, but the program printed nothing to stdout.";
    if stderr.is_empty() {
        return Ok(Some(note.to_owned()));
    }
    bail!(Inconclusive(format!(
        "no image was rejected, but none was held to an acknowledgement. {note} If it \
         acknowledges on stderr, run it with `2>&1`; {}",
        stderr.quote("stderr")
    )))
}
