//! The program under test, started again whenever a fresh one is needed.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Context;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::answer::Answer;
use super::judge::Transcript;
use super::peer::Peer;
use crate::protocol::parts::Request;
use crate::report::shell_word;
use crate::supervised::timeout;
use crate::text::printable;

/// How to start the peer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Launch {
    pub command: Vec<String>,
    /// Where it runs. If that is gone, as on another machine, it runs where we do.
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
        Peer::spawn(command.args(arguments).current_dir(self.place()), patience)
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
        let line = format!(
            "running, in {}: {}",
            self.place().display(),
            words.join(" ")
        );
        eprintln!("{}", printable(&line));
    }
}

pub struct Session {
    pub launch: Launch,
    peer: Option<Peer>,
}

impl Session {
    pub fn new(launch: Launch) -> Self {
        Self { launch, peer: None }
    }

    /// The next request goes to a new process.
    pub fn restart(&mut self) {
        self.peer = None;
    }

    /// The reply to an `init`, in full.
    pub fn greet(&mut self, init: &Request) -> anyhow::Result<Value> {
        let peer = self.peer()?;
        let reply = peer.ask(init)?;
        understand(peer, init, &reply)?;
        Ok(reply)
    }

    /// Puts the requests to the peer. If it breaks down, its answers until then are still given,
    /// since a wrong one among them is the better finding.
    pub fn run(&mut self, requests: &[Request]) -> (Transcript, anyhow::Result<()>) {
        let mut answers = Vec::new();
        let ending = self.peer().and_then(|peer| {
            peer.send(requests);
            requests.iter().try_for_each(|request| {
                let reply = peer.receive()?;
                answers.push(understand(peer, request, &reply)?);
                Ok(())
            })
        });
        if ending.is_err() {
            self.restart();
        }
        let ending = ending.with_context(|| {
            let init = serde_json::json!(requests.first());
            format!("at step {} after {init}", answers.len())
        });
        (
            Transcript {
                requests: requests.to_vec(),
                answers,
            },
            ending,
        )
    }

    fn peer(&mut self) -> anyhow::Result<&mut Peer> {
        let peer = match self.peer.take() {
            Some(peer) => peer,
            None => self.launch.spawn()?,
        };
        Ok(self.peer.insert(peer))
    }
}

fn understand(peer: &mut Peer, request: &Request, reply: &Value) -> anyhow::Result<Answer> {
    Answer::parse(request, reply).map_err(|flaw| {
        let (request, reply) = (serde_json::json!(request), reply.to_string());
        peer.blame(&format!(
            "gave a malformed reply: {flaw}\nrequest: {request}\nreply: {reply:.300}"
        ))
    })
}
