//! The command that starts a peer, as a replay file keeps it.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::Context;
use pageproof_engine::report::shell_word;
use pageproof_engine::support::text::printable;
use serde::{Deserialize, Serialize};

use super::peer::Peer;
use super::supervised::{Supervised, timeout};

/// How to start the peer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Launch {
    pub command: Vec<String>,
    /// Its working directory. If that does not exist, as on another machine, ours is used.
    pub directory: PathBuf,
    pub timeout_seconds: f64,
}

impl Launch {
    /// In the current directory.
    pub fn here(command: Vec<String>, timeout_seconds: f64) -> anyhow::Result<Self> {
        Ok(Self {
            command,
            directory: env::current_dir().context("cannot tell the current directory")?,
            timeout_seconds,
        })
    }

    pub fn spawn(&self) -> anyhow::Result<Peer> {
        let patience = timeout(self.timeout_seconds)?;
        let (program, arguments) = self.command.split_first().context("the command is empty")?;
        let mut command = Command::new(program);
        command.args(arguments).current_dir(self.place());
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let running = Supervised::spawn(command.stderr(Stdio::piped()))?;
        Ok(Peer::of(running, patience))
    }

    pub fn place(&self) -> &Path {
        if self.directory.is_dir() {
            &self.directory
        } else {
            Path::new(".")
        }
    }

    /// Shows on stderr what a replay file is about to run.
    pub fn announce(&self) {
        let words: Vec<String> = self.command.iter().map(|word| shell_word(word)).collect();
        let (place, command) = (self.place().display(), words.join(" "));
        let line = format!("running, in {place}: {command}");
        eprintln!("{}", printable(&line));
    }
}
