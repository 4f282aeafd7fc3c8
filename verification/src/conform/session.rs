//! The peer's process: started on first use, and again after a breakdown or a `restart`.

use anyhow::Context;
use serde_json::Value;

use super::answer::Answer;
use super::oracle::Transcript;
use super::protocol::parts::Request;
use crate::process::{Launch, Peer};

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

    /// Sends an `init` and returns the raw reply, which lists what the peer supports.
    pub fn greet(&mut self, init: &Request) -> anyhow::Result<Value> {
        let peer = self.peer()?;
        let reply = peer.ask(init)?;
        parse_or_blame(peer, init, &reply)?;
        Ok(reply)
    }

    /// Sends the requests. If the peer breaks down, its answers until then are returned with the
    /// error, because a wrong answer among them is more useful to report than the breakdown.
    pub fn run(&mut self, requests: &[Request]) -> (Transcript, anyhow::Result<()>) {
        let mut answers = Vec::new();
        let ending = self.peer().and_then(|peer| {
            peer.send(requests);
            requests.iter().try_for_each(|request| {
                let reply = peer.receive()?;
                answers.push(parse_or_blame(peer, request, &reply)?);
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
        let requests = requests.to_vec();
        (Transcript { requests, answers }, ending)
    }

    fn peer(&mut self) -> anyhow::Result<&mut Peer> {
        let peer = match self.peer.take() {
            Some(peer) => peer,
            None => self.launch.spawn()?,
        };
        Ok(self.peer.insert(peer))
    }
}

fn parse_or_blame(peer: &mut Peer, request: &Request, reply: &Value) -> anyhow::Result<Answer> {
    Answer::parse(request, reply).map_err(|flaw| {
        let (request, reply) = (serde_json::json!(request), reply.to_string());
        peer.blame(&format!(
            "gave a malformed reply: {flaw}\nrequest: {request}\nreply: {reply:.300}"
        ))
    })
}
