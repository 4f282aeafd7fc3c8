//! A `pageproof serve` child, and requests for it.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

use crate::command::PAGEPROOF;

/// Dropping it sends SIGKILL.
pub struct Server {
    child: Child,
    replies: BufReader<ChildStdout>,
}

impl Server {
    pub fn start() -> Self {
        let mut command = Command::new(PAGEPROOF);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.arg("serve").spawn().unwrap();
        let replies = BufReader::new(child.stdout.take().unwrap());
        Self { child, replies }
    }

    pub fn on(dir: &Path) -> Self {
        let mut server = Self::start();
        server.ok(&open(dir));
        server
    }

    pub fn send(&mut self, line: &[u8]) {
        let requests = self.child.stdin.as_mut().unwrap();
        requests.write_all(&[line, b"\n"].concat()).unwrap();
    }

    /// `None` once the server has gone.
    pub fn reply(&mut self) -> Option<Value> {
        let mut line = String::new();
        self.replies.read_line(&mut line).unwrap();
        (line.ends_with('\n')).then(|| serde_json::from_str(&line).unwrap())
    }

    pub fn ask(&mut self, request: &Value) -> Value {
        self.send(request.to_string().as_bytes());
        self.reply().unwrap()
    }

    #[track_caller]
    pub fn ok(&mut self, request: &Value) {
        assert_eq!(self.ask(request), json!({"ok": true}), "{request}");
    }

    #[track_caller]
    pub fn read(&mut self, key: u64) -> Option<String> {
        let reply = self.ask(&json!({"op": "read", "key": key}));
        let value = reply.get("value").unwrap_or_else(|| panic!("{reply}"));
        value.as_str().map(str::to_owned)
    }

    /// Ends the input, and returns whether the server left with status 0.
    pub fn hang_up(mut self) -> bool {
        self.child.wait().unwrap().success()
    }

    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

#[track_caller]
pub fn assert_error(reply: &Value, hint: &str) {
    let error = reply["error"].as_str().unwrap_or_default();
    assert!(error.contains(hint), "{reply} lacks {hint:?}");
}

/// Small enough that pages are evicted, and the log rotates and is cut, within a few commits.
pub fn open(dir: &Path) -> Value {
    json!({"op": "open", "dir": dir, "pages": 8, "segment-bytes": 8192, "log-limit": 32768})
}

pub fn commit(writes: &[(u64, &str)]) -> Value {
    let write = |(key, value): &(u64, &str)| json!({"key": key, "value": value});
    json!({"op": "commit", "writes": Value::from_iter(writes.iter().map(write))})
}

pub fn close() -> Value {
    json!({"op": "close"})
}
