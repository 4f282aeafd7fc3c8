//! `check`, `replay`, `sabotage` and `merge`, as a user runs them.

#[allow(dead_code)]
#[path = "../command/mod.rs"]
mod command;

mod check;
mod eviction;
mod replay;
mod reports;
mod scenarios;
mod shards;

use std::fs;

use command::Ran;
use serde_json::Value;
use tempfile::TempDir;

/// Either write may come last.
const RACE: &str = "write 0=a\nparallel\n  write 0=b\n  write 0=c\nend\nexpect 0=c\n";
/// The second commit may be lost, but only by a power loss.
const UNSYNCED: &str =
    "config commit=delayed\nwrite 0=a\nsync\nwrite 0=b\npower-loss\nexpect 0=b\n";

struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(TempDir::new().unwrap());
        files
            .iter()
            .for_each(|(name, text)| folder.write(name, text));
        folder
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn run(&self, words: &str) -> Ran {
        command::run(self.0.path(), words.split(' '), b"")
    }

    fn command(&self, words: &str) -> std::process::Command {
        let mut command = std::process::Command::new(command::PAGEPROOF);
        command.args(words.split(' ')).current_dir(self.0.path());
        command
    }
}

fn text<'a>(result: &'a Value, field: &str) -> &'a str {
    result[field]
        .as_str()
        .unwrap_or_else(|| panic!("no {field} in {result}"))
}
