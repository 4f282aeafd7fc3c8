//! The one real run of the user's program, in a scratch copy of their directory.

use std::io::{self, IsTerminal, Read};
use std::path::{self, Path};
use std::process::Stdio;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::copy;
use crate::crash::recorder::{Inconclusive, Mirror, Recorder, Recording, Scope, Terminal};
use crate::process::supervised::{ProcessExit, Supervised, Tail};

/// How often to look whether the recorder has given up.
const POLL: Duration = Duration::from_millis(20);

/// What the program's stdout is.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Stdout {
    /// To which most programs flush each line
    Terminal,
    /// For a program that behaves differently on a terminal
    Pipe,
}

/// Runs `program` in a copy of `dir`. Returns the recording, and the end of the program's stderr.
pub fn record(
    dir: &Path,
    program: &[String],
    patience: Duration,
    stdout: Stdout,
    mut scope: Scope,
) -> Result<(Recording, Tail)> {
    let original =
        (dir.canonicalize()).with_context(|| format!("cannot open {}", dir.display()))?;
    ensure!(original.is_dir(), "{} is not a directory", dir.display());
    let (start, scratch) = copy::of(&original, &scope.ignore)?;
    let copy = scratch.path();
    let program = redirect_to(copy, program, [&original, &path::absolute(dir)?])?;
    scope.original = Some(original);

    // Outside the terminal's process group, a program that read from it would be stopped.
    let stdin = if io::stdin().is_terminal() {
        Stdio::null()
    } else {
        Stdio::inherit()
    };
    let terminal = (stdout == Stdout::Terminal).then(Terminal::open);
    let (terminal, output) = (terminal.transpose())
        .context("cannot open a terminal for the program's stdout; try --stdout pipe")?
        .unzip();
    let mirror = Mirror::new(copy, &start, scope);
    let (recorder, mut running) = Recorder::spawn(&program, copy, (stdin, terminal), mirror)?;
    let stderr = Tail::of(running.child.stderr.take().expect("piped"));
    let mut stdout: Box<dyn Read + Send> = match output {
        Some(output) => Box::new(output),
        None => Box::new(running.child.stdout.take().expect("piped")),
    };
    let printed = thread::spawn(move || io::copy(&mut stdout, &mut io::sink()));

    let ending = wait(&running, &recorder, patience);
    running.stop();
    if ending.is_none() && !recorder.has_given_up() {
        bail!(Inconclusive(format!(
            "the program, or one that it started, was still running after {patience:?}; raise \
             --program-timeout"
        )));
    }
    let recording = recorder.finish()?;
    if let Some(ending) = ending.filter(|&ending| ending != ProcessExit::Exited(0)) {
        bail!(
            "the program {ending}, with no crash. It runs in a scratch copy of {}, where its \
             relative paths begin; {}",
            dir.display(),
            stderr.quote("stderr")
        );
    }
    ensure!(
        printed.join().expect("copying does not panic")? == recording.stdout.len() as u64,
        Inconclusive("the program printed in some way that strace does not show".to_owned())
    );
    Ok((recording, stderr))
}

fn wait(running: &Supervised, recorder: &Recorder, patience: Duration) -> Option<ProcessExit> {
    let started = Instant::now();
    loop {
        let ending = running.ending(POLL);
        if ending.is_some() || started.elapsed() >= patience || recorder.has_given_up() {
            return ending;
        }
    }
}

/// Rewrites the arguments that name the user's directory so that they name its copy. A program
/// that was given relative to our own working directory is made absolute.
fn redirect_to(copy: &Path, program: &[String], originals: [&Path; 2]) -> Result<Vec<String>> {
    let copy_text = copy.to_str().context("TMPDIR is not UTF-8")?;
    let mut words = program.to_vec();
    let name = words.first_mut().context("the command is empty")?;
    if name.contains('/') && !copy.join(&name).exists() && Path::new(name).exists() {
        *name = path::absolute(&name)?.to_string_lossy().into_owned();
    }
    for original in originals.iter().filter(|dir| !copy.starts_with(dir)) {
        let original = original.to_string_lossy();
        for word in &mut words {
            *word = replace_path(word, original.trim_end_matches('/'), copy_text);
        }
    }
    Ok(words)
}

/// Replaces `old` where it is a whole path or the start of one.
pub fn replace_path(text: &str, old: &str, new: &str) -> String {
    let is_in_name = |c: char| c.is_alphanumeric() || "._-+~".contains(c);
    let (mut replaced, mut done) = (String::new(), 0);
    for (at, _) in text.match_indices(old) {
        let after = &text[at + old.len()..];
        if !text[..at].ends_with(is_in_name)
            && !after.starts_with(is_in_name)
            && !after.starts_with("/..")
        {
            replaced.extend([&text[done..at], new]);
            done = at + old.len();
        }
    }
    replaced + &text[done..]
}
