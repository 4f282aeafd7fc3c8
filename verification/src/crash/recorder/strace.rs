//! Runs a program under strace, and reads the trace as it comes so that none of it is stored.

use std::fs;
use std::io::{self, BufRead, BufReader, ErrorKind, PipeWriter, Read};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, bail, ensure};

use super::calls::Calls;
use super::kernel::{Kernel, harmless};
use super::mirror::Mirror;
use super::terminal::Terminal;
use super::{Inconclusive, Recording, seccomp};
use crate::process::supervised::Supervised;

const MAX_CALL_BYTES: u64 = 64 << 20;
/// strace prints each byte as four characters, such as `\x41`.
const MAX_LINE_BYTES: u64 = 4 * MAX_CALL_BYTES + (1 << 20);

pub struct Recorder {
    /// Keeps the trace's pipe from ending before strace has opened it.
    trace_writer: PipeWriter,
    reader: JoinHandle<Result<Mirror>>,
    has_given_up: Arc<AtomicBool>,
}

impl Recorder {
    /// Starts `program` in `directory` with stderr piped, and records what it does to the directory
    /// of `mirror`. Its stdout is the terminal, or else piped.
    pub fn spawn(
        program: &[String],
        directory: &Path,
        (stdin, stdout): (Stdio, Option<Terminal>),
        mirror: Mirror,
    ) -> Result<(Self, Supervised)> {
        ensure!(
            cfg!(target_os = "linux"),
            "this command records with strace, so it works on Linux only"
        );
        // strace opens the pipe by name, so that the program does not inherit it.
        let (trace, trace_writer) = io::pipe()?;
        let ourselves = fs::canonicalize("/proc/self").context("recording needs /proc")?;
        let pipe = ourselves.join(format!("fd/{}", trace_writer.as_raw_fd()));
        let mut trace = BufReader::with_capacity(1 << 16, trace);

        let mut command = strace(&pipe);
        command.args(program).current_dir(directory);
        command.env("PWD", directory).stdin(stdin);
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        let terminal = stdout.map(|terminal| terminal.attach(&mut command));
        let running = seccomp::spawn(&mut command).map_err(explain_absence)?;
        let stdout = match terminal {
            Some(path) => path,
            None => {
                let pipe = rustix::fs::fstat(running.child.stdout.as_ref().expect("piped"))?;
                PathBuf::from(format!("pipe:[{}]", pipe.st_ino))
            }
        };

        let (directory, umask) = (directory.to_owned(), umask()?);
        let has_given_up = Arc::new(AtomicBool::new(false));
        let gives_up = Arc::clone(&has_given_up);
        let reader = thread::spawn(move || {
            let followed = follow(&mut trace, Kernel::new(mirror, directory, umask, stdout));
            gives_up.store(followed.is_err(), Ordering::Relaxed);
            // Even after giving up, drain the trace: a full pipe would block the program.
            io::copy(&mut trace, &mut io::sink())?;
            followed
        });
        let recorder = Self {
            trace_writer,
            reader,
            has_given_up,
        };
        Ok((recorder, running))
    }

    /// Whether the program has done something that cannot be recorded.
    pub fn has_given_up(&self) -> bool {
        self.has_given_up.load(Ordering::Relaxed)
    }

    /// To be called once the program is stopped.
    pub fn finish(self) -> Result<Recording, Inconclusive> {
        drop(self.trace_writer);
        let mirror = self.reader.join().expect("the reader does not panic");
        (mirror.and_then(Mirror::finish)).map_err(|reason| Inconclusive(format!("{reason:#}")))
    }
}

fn strace(output: &Path) -> Command {
    // A `?` excuses a call that this processor does not have.
    let harmless = harmless::CALLS.iter().flat_map(|calls| calls.split(' '));
    let harmless: Vec<String> = harmless.map(|call| format!("?{call}")).collect();
    let mut command = Command::new("strace");
    command.args(["-f", "-q", "-y", "-xx", "--seccomp-bpf"]);
    command.arg("-s").arg(MAX_CALL_BYTES.to_string());
    command.args(["-e", &format!("trace=!{}", harmless.join(","))]);
    command.args(["-e", "raw=execve,?execveat"]);
    command.arg("-o").arg(output).arg("--");
    command
}

/// Our umask, which the program inherits. umask(2) cannot read it without changing it.
fn umask() -> Result<u32> {
    let status = fs::read_to_string("/proc/self/status")?;
    let umask = status.lines().find_map(|line| line.strip_prefix("Umask:"));
    (umask.and_then(|umask| u32::from_str_radix(umask.trim(), 8).ok()))
        .context("/proc/self/status shows no umask")
}

fn explain_absence(error: anyhow::Error) -> anyhow::Error {
    match error.downcast_ref::<io::Error>().map(io::Error::kind) {
        Some(ErrorKind::NotFound) => anyhow::anyhow!(
            "recording needs strace, which is not on the PATH. Install it, for example with \
             `apt-get install strace` or `dnf install strace`"
        ),
        _ => error,
    }
}

pub fn follow(trace: &mut impl BufRead, mut kernel: Kernel) -> Result<Mirror> {
    let (mut calls, mut line) = (Calls::default(), String::new());
    loop {
        line.clear();
        if trace.by_ref().take(MAX_LINE_BYTES).read_line(&mut line)? == 0 {
            calls.finish()?;
            return Ok(kernel.mirror);
        }
        if line.len() as u64 == MAX_LINE_BYTES {
            bail!("one call moved more than {} MiB", MAX_CALL_BYTES >> 20);
        }
        let is_whole = line.ends_with('\n');
        ensure!(is_whole, "the trace ends in the middle of a call");
        calls.push(&line)?;
        while let Some(traced) = calls.pop() {
            kernel.take(&traced)?;
        }
    }
}
