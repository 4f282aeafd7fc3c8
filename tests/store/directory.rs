//! A store's directory as plain data, to be copied, compared and damaged.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use tempfile::TempDir;

/// Each file's bytes, by name.
pub type Files = BTreeMap<String, Vec<u8>>;

/// Taken from an open store that is doing nothing, this is what a kill would leave.
pub fn snapshot(dir: impl AsRef<Path>) -> Files {
    let entries = fs::read_dir(dir).unwrap().map(Result::unwrap);
    let named = entries.map(|entry| (entry.file_name().into_string().unwrap(), entry.path()));
    named
        .map(|(name, path)| (name, fs::read(path).unwrap()))
        .collect()
}

pub fn restore(files: &Files) -> TempDir {
    let dir = scratch();
    for (name, bytes) in files {
        fs::write(dir.path().join(name), bytes).unwrap();
    }
    dir
}

/// In memory where the system has such a place, since these tests sync thousands of times.
pub fn scratch() -> TempDir {
    let in_memory = tempfile::tempdir_in("/dev/shm");
    in_memory.or_else(|_| tempfile::tempdir()).unwrap()
}

/// The names of the log's files, oldest first.
pub fn segments(files: &Files) -> Vec<String> {
    let names = files.keys().filter(|name| name.ends_with(".wal"));
    names.cloned().collect()
}
