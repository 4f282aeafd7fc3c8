//! Joins the lines of threads that interleave into whole calls, in the order in which they ended.

use std::collections::{HashMap, HashSet, VecDeque};

use anyhow::{Context, Result, ensure};

use super::syntax::{Call, Line, ThreadId, parse_line};

/// The lines of the trace on which a call began and ended.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Span {
    pub began: usize,
    pub ended: usize,
}

#[derive(Debug)]
pub struct Traced {
    pub thread: ThreadId,
    pub span: Span,
    /// `None` when the thread ends.
    pub call: Option<Call>,
}

impl Traced {
    /// The thread or process that this call started.
    pub fn child(&self) -> Option<ThreadId> {
        let starts = |call: &&Call| matches!(call.name(), "clone" | "clone3" | "fork" | "vfork");
        let child = self.call.as_ref().filter(starts)?.result().number().ok()?;
        child.try_into().ok()
    }
}

#[derive(Default)]
pub struct Calls {
    lines: usize,
    unfinished: HashMap<ThreadId, (usize, String)>,
    first: Option<ThreadId>,
    alive: HashSet<ThreadId>,
    waiting: VecDeque<Traced>,
}

impl Calls {
    pub fn push(&mut self, line: &str) -> Result<()> {
        self.lines += 1;
        (self.join(line)).with_context(|| format!("strace wrote a strange line: {line:.200}"))
    }

    /// The next call. A child can run before the `clone` that made it returns. The child's calls
    /// are then held back until that `clone` has been given, since it says what the child inherits.
    pub fn pop(&mut self) -> Option<Traced> {
        let next = self.waiting.front()?;
        let (mut index, mut thread) = (0, next.thread);
        for _ in 0..self.waiting.len() {
            if self.alive.contains(&thread) {
                let traced = self.waiting.remove(index)?;
                self.alive.extend(traced.child());
                if traced.call.is_none() {
                    self.alive.remove(&traced.thread);
                }
                return Some(traced);
            }
            index = (self.waiting.iter()).position(|other| other.child() == Some(thread))?;
            thread = self.waiting[index].thread;
        }
        None
    }

    pub fn finish(self) -> Result<()> {
        // A thread that is killed as it starts has an end and nothing else.
        ensure!(
            self.waiting.iter().all(|traced| traced.call.is_none()),
            "a process ran whose start was not seen"
        );
        Ok(())
    }

    fn join(&mut self, line: &str) -> Result<()> {
        let (thread, line) = parse_line(line)?;
        if self.first.is_none() {
            self.first = Some(thread);
            self.alive.insert(thread);
        }
        let (began, text) = match line {
            Line::Remark => return Ok(()),
            Line::Unfinished(start) => {
                (self.unfinished).insert(thread, (self.lines, start.to_owned()));
                return Ok(());
            }
            Line::Superseded(old) => {
                let call = self.unfinished.remove(&old);
                self.unfinished.extend(call.map(|call| (thread, call)));
                return Ok(());
            }
            Line::Exit => {
                self.unfinished.remove(&thread);
                self.wait(thread, self.lines, None);
                return Ok(());
            }
            Line::Whole(text) => (self.lines, text.to_owned()),
            Line::Resumed(rest) => {
                let (began, start) = self.unfinished.remove(&thread).context("it never began")?;
                (began, start + rest)
            }
        };
        if let Some(call) = Call::parse(text)? {
            self.wait(thread, began, Some(call));
        }
        Ok(())
    }

    fn wait(&mut self, thread: ThreadId, began: usize, call: Option<Call>) {
        let ended = self.lines;
        let span = Span { began, ended };
        self.waiting.push_back(Traced { thread, span, call });
    }
}
