//! `pageproof replay`, for the files that `crash` and `conform store` save.

use std::path::Path;

use anyhow::{Context, Result, bail};
use pageproof_engine::report::CheckResult;
use pageproof_engine::support::replay_file::ReplayFile;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::saved::SavedCrash;
use super::{program, store};

/// Runs the command that the file names, after showing it on stderr.
pub fn replay(path: &Path, file: &ReplayFile) -> Result<CheckResult> {
    let mut result =
        run(path, file).with_context(|| format!("cannot replay {}", path.display()))?;
    result.replay = result.violation.is_some().then(|| path.to_owned());
    Ok(result)
}

fn run(path: &Path, file: &ReplayFile) -> Result<CheckResult> {
    let mut saved: Value = file.body()?;
    // In version 1 an image is its items alone, with no times and no modes of directories.
    if file.version == 1
        && let Some(image) = saved.pointer_mut("/failure/remains/whole/image")
    {
        *image = json!({"items": image.take()});
    }
    match saved["from"].as_str() {
        Some(program::COMMAND) => failure::<program::ProgramFailure>(saved)?.replay(path),
        Some(store::COMMAND) => failure::<store::StoreFailure>(saved)?.replay(),
        _ => bail!("its \"from\" names no command that saves such files"),
    }
}

fn failure<T: DeserializeOwned>(saved: Value) -> Result<T> {
    Ok(serde_json::from_value::<SavedCrash<T>>(saved)?.failure)
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    const CRASH: &str = include_str!("../../tests/power_loss/fixtures/crash-v1.replay");
    const CRASH_2: &str = include_str!("../../tests/power_loss/fixtures/crash-v2.replay");
    const STORE: &str = include_str!("../../tests/power_loss/fixtures/store-v1.replay");

    fn replayed(json: &str) -> Result<CheckResult> {
        replay(Path::new("saved"), &ReplayFile::parse(json)?)
    }

    #[test]
    fn files_of_each_version_still_fail_as_they_did() {
        for (json, violation, words) in [
            (CRASH, "verify", "f holds old after done"),
            (CRASH_2, "verify", "sub is 700 from 1000"),
            (STORE, "durable", "key 7 holds nothing"),
        ] {
            let result = replayed(json).unwrap();
            assert_eq!(result.violation.unwrap(), violation);
            assert!(result.message.unwrap().contains(words));
        }
    }

    #[test]
    fn a_file_that_makes_no_sense_is_refused() {
        for (json, old, new, words) in [
            (CRASH, "version\": 1", "version\": 3", "it has version 3"),
            (CRASH, "\"crash\"", "\"other\"", "names no command"),
            (CRASH, "\"f\",", "\"../f\",", "../f leads out"),
            (STORE, "\"key\": 7", "\"key\": 7000", "a key above 1023"),
            (STORE, "bytes\": 512", "bytes\": 0", "sector size"),
        ] {
            let error = replayed(&json.replace(old, new)).unwrap_err();
            assert!(format!("{error:#}").contains(words), "{error:#}");
        }
    }
}
