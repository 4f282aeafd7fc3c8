//! Another program, spoken to over the line protocol.
//!
//! No call waits longer than the timeout for a reply. The program runs in a process group of its
//! own, which is killed when the `Peer` is dropped or this process is told to end.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, Once};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process_group, waitid};
use serde::Serialize;
use serde_json::Value;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};

const MAX_REPLY_BYTES: u64 = 1 << 20;
const STDERR_TAIL_BYTES: usize = 2000;
/// How long a peer has to leave by itself once its input is closed.
const GRACE: Duration = Duration::from_millis(500);

static LIVE_GROUPS: Mutex<Vec<Pid>> = Mutex::new(Vec::new());

pub struct Peer {
    child: Child,
    timeout: Duration,
    requests: Option<Sender<String>>,
    /// The requests that await a reply, for error messages.
    unanswered: VecDeque<String>,
    replies: Receiver<Vec<u8>>,
    stderr_tail: Arc<Mutex<Vec<u8>>>,
    stderr_reader: JoinHandle<()>,
}

impl Peer {
    pub fn spawn(command: &mut Command, timeout: Duration) -> anyhow::Result<Self> {
        kill_groups_on_signal();
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut groups = LIVE_GROUPS.lock().unwrap();
        let spawned = command.process_group(0).spawn();
        let mut child =
            spawned.with_context(|| format!("cannot start {:?}", command.get_program()))?;
        groups.push(Pid::from_child(&child));
        drop(groups);

        let stderr = child.stderr.take().expect("piped above");
        let stderr_tail = Arc::default();
        let tail = Arc::clone(&stderr_tail);
        Ok(Self {
            timeout,
            requests: Some(write_in_background(
                child.stdin.take().expect("piped above"),
            )),
            unanswered: VecDeque::new(),
            replies: read_in_background(child.stdout.take().expect("piped above")),
            stderr_tail,
            stderr_reader: thread::spawn(move || keep_tail(stderr, &tail)),
            child,
        })
    }

    /// Sends one request and waits for its reply, which is a JSON object.
    pub fn ask(&mut self, request: &impl Serialize) -> anyhow::Result<Value> {
        self.send(std::slice::from_ref(request));
        self.receive()
    }

    /// Sends requests without waiting. Each must be followed by a `receive`.
    pub fn send(&mut self, requests: &[impl Serialize]) {
        let mut lines = String::new();
        for request in requests {
            let line = serde_json::to_string(request).expect("requests are plain data");
            lines.extend([&line, "\n"]);
            self.unanswered.push_back(line);
        }
        if let Some(requests) = &self.requests {
            // A peer that has stopped reading is found out by `receive`.
            let _ = requests.send(lines);
        }
    }

    /// The reply to the oldest unanswered request. After an error the peer is of no further use.
    pub fn receive(&mut self) -> anyhow::Result<Value> {
        let request = self.unanswered.pop_front().unwrap_or_default();
        let trouble = match self.replies.recv_timeout(self.timeout) {
            Ok(line) => match parse_reply(&line) {
                Ok(reply) => return Ok(reply),
                Err(trouble) => trouble,
            },
            Err(RecvTimeoutError::Timeout) => self.ending(Duration::ZERO).unwrap_or_else(|| {
                let timeout = self.timeout;
                format!(
                    "timed out: no reply in {timeout:?} (does it flush stdout after each line?)"
                )
            }),
            Err(RecvTimeoutError::Disconnected) => {
                (self.ending(GRACE)).unwrap_or_else(|| "closed its stdout".to_owned())
            }
        };
        Err(self.blame(&format!("{trouble}\nrequest: {request:.300}")))
    }

    /// Ends the peer, and makes an error of "the peer `trouble`" and the tail of its stderr.
    pub fn blame(&mut self, trouble: &str) -> anyhow::Error {
        self.stop();
        wait_until(GRACE, || self.stderr_reader.is_finished());
        let tail = self.stderr_tail.lock().unwrap();
        match String::from_utf8_lossy(&tail).trim_end() {
            "" => anyhow!("the peer {trouble}\nits stderr is empty"),
            tail => {
                let lines: Vec<&str> = tail.lines().collect();
                anyhow!(
                    "the peer {trouble}\nits stderr ends:\n  {}",
                    lines.join("\n  ")
                )
            }
        }
    }

    /// How the peer ended, if it does within `patience`. It is left unreaped, so that its
    /// process group's id cannot pass to another before the group is killed.
    fn ending(&self, patience: Duration) -> Option<String> {
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        let status = || waitid(WaitId::Pid(Pid::from_child(&self.child)), options).ok()?;
        wait_until(patience, || status().is_some());
        let status = status()?;
        Some(match status.terminating_signal() {
            Some(signal) => format!("was killed by signal {signal}"),
            None => format!("exited with status {}", status.exit_status()?),
        })
    }

    fn stop(&mut self) {
        if self.requests.take().is_none() {
            return;
        }
        self.ending(GRACE);
        let group = Pid::from_child(&self.child);
        let _ = kill_process_group(group, Signal::KILL);
        LIVE_GROUPS.lock().unwrap().retain(|&live| live != group);
        // The peer may have left its group.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        self.stop();
    }
}

fn parse_reply(line: &[u8]) -> Result<Value, String> {
    if line.len() as u64 > MAX_REPLY_BYTES {
        return Err(format!("wrote a line longer than {MAX_REPLY_BYTES} bytes"));
    }
    let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
    let reply = serde_json::from_slice(line).ok().filter(Value::is_object);
    reply.ok_or_else(|| {
        let text = String::from_utf8_lossy(line);
        let text = text.trim_end();
        format!(
            "wrote a line that is not a JSON object (logs belong on stderr)\nreply: {text:.300}"
        )
    })
}

fn write_in_background(mut stdin: impl Write + Send + 'static) -> Sender<String> {
    let (sender, receiver) = mpsc::channel::<String>();
    thread::spawn(move || {
        receiver
            .iter()
            .try_for_each(|text| stdin.write_all(text.as_bytes()))
    });
    sender
}

fn read_in_background(stdout: impl Read + Send + 'static) -> Receiver<Vec<u8>> {
    // Bounded, so that a peer that never stops talking cannot fill the memory.
    let (sender, receiver) = mpsc::sync_channel(64);
    thread::spawn(move || {
        let mut stdout = BufReader::new(stdout);
        loop {
            let mut line = Vec::new();
            let read = stdout
                .by_ref()
                .take(MAX_REPLY_BYTES + 1)
                .read_until(b'\n', &mut line);
            if !matches!(read, Ok(1..)) || sender.send(line).is_err() {
                return;
            }
        }
    });
    receiver
}

fn keep_tail(mut stderr: impl Read, tail: &Mutex<Vec<u8>>) {
    let mut chunk = [0; 8192];
    while let Ok(length @ 1..) = stderr.read(&mut chunk) {
        let mut tail = tail.lock().unwrap();
        tail.extend(&chunk[..length]);
        let excess = tail.len().saturating_sub(STDERR_TAIL_BYTES);
        tail.drain(..excess);
    }
}

fn wait_until(patience: Duration, done: impl Fn() -> bool) {
    let started = Instant::now();
    while !done() && started.elapsed() < patience {
        thread::sleep(Duration::from_millis(1));
    }
}

/// A peer is outside the terminal's process group, so Ctrl-C would not reach it.
fn kill_groups_on_signal() {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let signals = signal_hook::iterator::Signals::new([SIGHUP, SIGINT, SIGQUIT, SIGTERM]);
        let mut signals = signals.expect("these signals can be caught");
        thread::spawn(move || {
            for signal in signals.forever() {
                // Held until the process ends, so that no peer starts in between.
                let groups = LIVE_GROUPS.lock().unwrap();
                for &group in groups.iter() {
                    let _ = kill_process_group(group, Signal::KILL);
                }
                let _ = signal_hook::low_level::emulate_default_handler(signal);
            }
        });
    });
}
