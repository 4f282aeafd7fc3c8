//! Replay files, and the images that are kept beside them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{program, store};
use crate::record::Snapshot;
use crate::report::CheckResult;

pub const REPLAY_FORMAT: &str = "pageproof-power-loss";
const VERSION: u32 = 1;

/// Saves a replay file under a name like the one given, and tells where.
pub type SaveReplay<'a> = &'a dyn Fn(&str, &str) -> Result<PathBuf>;

#[derive(Serialize, Deserialize)]
struct Saved<T> {
    format: String,
    version: u32,
    /// The command that found the failure.
    from: String,
    failure: T,
}

/// Saves a failure, and writes its image out for the user to look at. Gives both paths.
pub fn save(
    from: &str,
    failure: impl Serialize,
    image: &Snapshot,
    save_replay: SaveReplay,
) -> Result<(PathBuf, PathBuf)> {
    let saved = Saved {
        format: REPLAY_FORMAT.to_owned(),
        version: VERSION,
        from: from.to_owned(),
        failure,
    };
    let replay = save_replay(from, &(serde_json::to_string_pretty(&saved)? + "\n"))?;
    // An earlier run's image may have been worked on, so it is neither trusted nor replaced.
    let names = (1..).map(|count| match count {
        1 => replay.with_extension("image"),
        _ => replay.with_extension(format!("{count}.image")),
    });
    let mut unused = names.filter(|name| name.symlink_metadata().is_err());
    let kept = unused.next().expect("the names do not run out");
    image.write(&kept)?;
    Ok((replay, kept))
}

/// Runs the command that the file names, after showing it on stderr.
pub fn replay(path: &Path, json: &str) -> Result<CheckResult> {
    let mut result = run(json).with_context(|| format!("cannot replay {}", path.display()))?;
    result.replay = result.violation.is_some().then(|| path.to_owned());
    Ok(result)
}

fn run(json: &str) -> Result<CheckResult> {
    let head: Value = serde_json::from_str(json)?;
    let version = &head["version"];
    ensure!(
        *version == VERSION,
        "it has version {version}, and this pageproof reads version {VERSION}"
    );
    match head["from"].as_str() {
        Some(program::COMMAND) => failure::<program::Failure>(json)?.replay(),
        Some(store::COMMAND) => failure::<store::Failure>(json)?.replay(),
        _ => bail!("its \"from\" names no command that saves such files"),
    }
}

fn failure<T: DeserializeOwned>(json: &str) -> Result<T> {
    Ok(serde_json::from_str::<Saved<T>>(json)?.failure)
}
