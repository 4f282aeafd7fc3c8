//! A scenario as data. Printing one gives text that parses to the same.

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

use crate::checked::Fault;
use crate::config::Config;
use crate::engine::{Engine, Harm};

pub const DEFAULT_FILE: &str = "data";

pub type Text = Arc<str>;
/// A file's name and a page number.
pub type Page = (Text, u64);
/// What a page holds. `None` is a page never written.
pub type Value = Option<Text>;
pub type Contents = pageproof_model::store::Contents<Text, Text>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Scenario {
    pub config: Config,
    /// The engines that it is meant for; none means all.
    pub engines: Vec<Engine>,
    /// The preemption bound that loom must exhaust.
    pub preemptions: Option<usize>,
    pub required_marks: Vec<&'static str>,
    pub blocks: Vec<Block>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Block {
    Step(Arc<Step>),
    Parallel(Vec<Vec<Arc<Step>>>),
    /// The fault is armed before the store is opened again.
    Restart(Restart, Option<Fault>),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Restart {
    Reopen,
    Kill,
    PowerLoss,
    /// Closes the store, then harms a page or, with none, the master record.
    Damage(Harm, Option<Page>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    /// Where it was written, or 0 if the checks added it.
    pub line: usize,
    pub action: Action,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Write(Vec<(Page, Text)>),
    Abort(Vec<(Page, Text)>),
    /// Pairs of target and source. All sources are read first.
    Copy(Vec<(Page, Page)>),
    Read(Vec<Page>),
    Expect(Vec<(Page, Vec<Value>)>),
    Truncate(Page),
    Delete(Text),
    Flush,
    Checkpoint,
    Sync,
    Tick(u64),
    Fail(Fault),
}

impl Scenario {
    pub fn steps(&self) -> impl Iterator<Item = &Arc<Step>> {
        self.blocks.iter().flat_map(Block::lanes).flatten()
    }

    /// Each fault and damage that it names, with the mark that shows that one has happened.
    pub fn mishaps(&self) -> impl Iterator<Item = (String, &'static str)> {
        let faults = self
            .steps()
            .filter(|step| matches!(step.action, Action::Fail(_)));
        let restarts = self.blocks.iter().filter_map(|block| match block {
            Block::Restart(Restart::Damage(..), _) => Some((block.to_string(), "disk.damaged")),
            Block::Restart(_, Some(_)) => Some((block.to_string(), "disk.failed")),
            _ => None,
        });
        faults
            .map(|step| (step.action.to_string(), "disk.failed"))
            .chain(restarts)
    }

    pub fn is_concurrent(&self) -> bool {
        self.config.has_background() || self.blocks.iter().any(|block| block.lanes().len() > 1)
    }

    pub fn runs_under(&self, engine: Engine) -> bool {
        self.engines.is_empty() || self.engines.contains(&engine)
    }
}

impl Block {
    /// The steps of each of its threads.
    pub fn lanes(&self) -> Vec<&[Arc<Step>]> {
        match self {
            Self::Step(step) => vec![std::slice::from_ref(step)],
            Self::Parallel(lanes) => lanes.iter().map(Vec::as_slice).collect(),
            Self::Restart(..) => Vec::new(),
        }
    }
}

impl Action {
    pub fn step(self) -> Arc<Step> {
        Arc::new(Step {
            line: 0,
            action: self,
        })
    }

    pub fn texts(&self) -> impl Iterator<Item = &Text> {
        let texts: Vec<&Text> = match self {
            Self::Write(pages) | Self::Abort(pages) => pages.iter().map(|(_, t)| t).collect(),
            Self::Expect(pages) => pages.iter().flat_map(|(_, any)| any).flatten().collect(),
            _ => Vec::new(),
        };
        texts.into_iter()
    }

    /// The pages that its transaction holds, each once.
    pub fn pages(&self) -> Vec<&Page> {
        let mut pages: Vec<&Page> = match self {
            Self::Write(pages) | Self::Abort(pages) => pages.iter().map(|(p, _)| p).collect(),
            Self::Copy(pairs) => pairs.iter().flat_map(|(to, from)| [to, from]).collect(),
            Self::Read(pages) => pages.iter().collect(),
            Self::Expect(pages) => pages.iter().map(|(page, _)| page).collect(),
            _ => Vec::new(),
        };
        pages.sort();
        pages.dedup();
        pages
    }
}

/// Pages and their values, as a scenario would write them.
pub mod show {
    use super::{Contents, DEFAULT_FILE, Page, Value};

    pub fn page((file, number): &Page) -> String {
        match &**file {
            DEFAULT_FILE => number.to_string(),
            _ => format!("{file}:{number}"),
        }
    }

    pub fn value(value: &Value) -> &str {
        value.as_deref().unwrap_or("-")
    }

    pub fn values<'a>(pages: impl IntoIterator<Item = &'a (Page, Value)>) -> String {
        let words = pages
            .into_iter()
            .map(|(at, held)| format!("{}={}", page(at), value(held)));
        words.collect::<Vec<_>>().join(" ")
    }

    pub fn contents(contents: &Contents) -> String {
        let pages: Vec<_> = contents
            .iter()
            .map(|(at, text)| (at.clone(), Some(text.clone())))
            .collect();
        if pages.is_empty() {
            "nothing".into()
        } else {
            values(&pages)
        }
    }
}

fn words<T>(
    f: &mut Formatter<'_>,
    first: &str,
    rest: &[T],
    word: impl Fn(&T) -> String,
) -> fmt::Result {
    write!(f, "{first}")?;
    rest.iter()
        .try_for_each(|item| write!(f, " {}", word(item)))
}

impl Display for Action {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let pair = |page: &Page, right: &str| format!("{}={right}", show::page(page));
        match self {
            Self::Write(pages) => words(f, "write", pages, |(page, text)| pair(page, text)),
            Self::Abort(pages) => words(f, "abort", pages, |(page, text)| pair(page, text)),
            Self::Copy(pairs) => words(f, "copy", pairs, |(to, from)| pair(to, &show::page(from))),
            Self::Read(pages) => words(f, "read", pages, show::page),
            Self::Expect(pages) => words(f, "expect", pages, |(page, allowed)| {
                pair(
                    page,
                    &allowed
                        .iter()
                        .map(show::value)
                        .collect::<Vec<_>>()
                        .join("|"),
                )
            }),
            Self::Truncate(page) => write!(f, "truncate {}", show::page(page)),
            Self::Delete(file) => write!(f, "delete {file}"),
            Self::Flush => write!(f, "flush"),
            Self::Checkpoint => write!(f, "checkpoint"),
            Self::Sync => write!(f, "sync"),
            Self::Tick(ms) => write!(f, "tick {ms}"),
            Self::Fail(fault) => write!(f, "{fault}"),
        }
    }
}

impl Display for Block {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Step(step) => write!(f, "{}", step.action),
            Self::Parallel(lanes) => {
                writeln!(f, "parallel")?;
                for lane in lanes {
                    let steps: Vec<String> = lane.iter().map(|s| s.action.to_string()).collect();
                    writeln!(f, "  {}", steps.join("; "))?;
                }
                write!(f, "end")
            }
            Self::Restart(restart, fault) => {
                match restart {
                    Restart::Reopen => write!(f, "reopen"),
                    Restart::Kill => write!(f, "kill"),
                    Restart::PowerLoss => write!(f, "power-loss"),
                    Restart::Damage(harm, None) => write!(f, "damage {harm} master"),
                    Restart::Damage(harm, Some(page)) => {
                        write!(f, "damage {harm} {}", show::page(page))
                    }
                }?;
                fault.iter().try_for_each(|fault| write!(f, " {fault}"))
            }
        }
    }
}

impl Display for Scenario {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.config)?;
        if !self.engines.is_empty() {
            words(f, "engines", &self.engines, Engine::to_string)?;
            writeln!(f)?;
        }
        if let Some(bound) = self.preemptions {
            writeln!(f, "preemptions {bound}")?;
        }
        for mark in &self.required_marks {
            writeln!(f, "require {mark}")?;
        }
        self.blocks
            .iter()
            .try_for_each(|block| writeln!(f, "{block}"))
    }
}
