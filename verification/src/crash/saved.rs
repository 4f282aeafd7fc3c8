//! Saves a failure as a replay file, with its image beside it.

use std::path::{Path, PathBuf};

use anyhow::Result;
use pageproof_engine::support::replay_file::Format;
use serde::{Deserialize, Serialize};

use super::recorder::Snapshot;

/// Saves a replay file under a name like the one given, and tells where.
pub type SaveReplay<'a> = &'a dyn Fn(&str, &str) -> Result<PathBuf>;

#[derive(Serialize, Deserialize)]
pub struct SavedCrash<T> {
    /// The command that found the failure.
    from: String,
    pub failure: T,
}

/// Saves a failure, and writes its image out for the user to look at. Gives both paths.
pub fn save(
    from: &str,
    failure: impl Serialize,
    image: &Snapshot,
    save_replay: SaveReplay,
) -> Result<(PathBuf, PathBuf)> {
    let from = from.to_owned();
    let saved = SavedCrash { from, failure };
    let replay = save_replay(&saved.from, &Format::PowerLoss.write(&saved)?)?;
    // The user may have changed the image of an earlier run, so it is neither reused nor replaced.
    let unused = image_names(&replay).find(|name| name.symlink_metadata().is_err());
    let kept = unused.expect("the names do not run out");
    image.write(&kept)?;
    Ok((replay, kept))
}

/// Where the images of one failure are kept, in the order of the runs that found it.
pub fn image_names(replay: &Path) -> impl Iterator<Item = PathBuf> {
    (1..).map(|count| match count {
        1 => replay.with_extension("image"),
        _ => replay.with_extension(format!("{count}.image")),
    })
}
