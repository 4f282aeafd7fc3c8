//! Parses the lines and blocks of a scenario. `steps` parses the single step.

use std::sync::Arc;

use pageproof_engine::search::Engine;
use pageproof_engine::support::text::decode;

use super::steps;
use super::steps::{number, one_of};
use super::validate::{Validator, check_config};
use super::{Block, MARKS, Scenario, Step};

pub const MAX_FILE_BYTES: usize = 1 << 20;
const MAX_THREADS: usize = 8;
const MAX_TABLES: usize = 4;
const MAX_PREEMPTIONS: u64 = 8;
const QUOTED_CHARS: usize = 100;

#[derive(Debug, thiserror::Error)]
#[error("{name}:{line}: {problem}{}", quote(*.line, .text))]
pub struct ParseError {
    pub name: String,
    pub line: usize,
    text: String,
    pub problem: String,
}

fn quote(line: usize, text: &str) -> String {
    match text.trim().replace('\t', " ") {
        text if text.is_empty() => text,
        text => format!("\n  {line} | {text:.QUOTED_CHARS$}"),
    }
}

/// A line number and what is wrong there.
type Mistake = (usize, String);

pub fn parse(name: &str, bytes: &[u8]) -> Result<Scenario, ParseError> {
    let source = decode(&bytes[..bytes.len().min(MAX_FILE_BYTES)]);
    let parsed = if bytes.len() > MAX_FILE_BYTES {
        let problem = format!("a scenario is at most {MAX_FILE_BYTES} bytes long");
        Err((1, problem))
    } else {
        Parser::default().parse(&source)
    };
    parsed.map_err(|(line, problem)| ParseError {
        name: name.to_owned(),
        line,
        text: source.lines().nth(line - 1).unwrap_or_default().to_owned(),
        problem: problem.chars().take(4 * QUOTED_CHARS).collect(),
    })
}

#[derive(Default)]
struct Parser {
    scenario: Scenario,
    /// The `parallel` that awaits its `end`: its line, and its threads so far.
    open: Option<(usize, Vec<Vec<Arc<Step>>>)>,
    /// The steps so far on this line of that block.
    thread: Vec<Arc<Step>>,
    config_line: usize,
    validator: Validator,
}

impl Parser {
    fn parse(mut self, source: &str) -> Result<Scenario, Mistake> {
        for (text, line) in source.lines().zip(1..) {
            for statement in without_comment(text).split(';') {
                let words: Vec<&str> = statement.split_whitespace().collect();
                if let [keyword, arguments @ ..] = &words[..] {
                    self.statement(line, keyword, arguments)?;
                }
            }
            self.end_thread().map_err(|problem| (line, problem))?;
        }
        if let Some((line, _)) = self.open {
            return Err((line, "this `parallel` has no `end`".into()));
        }
        if self.validator.steps == 0 {
            return Err((1, "the scenario has no steps; try `write 0=a`".into()));
        }
        Ok(self.scenario)
    }

    fn statement(&mut self, line: usize, keyword: &str, arguments: &[&str]) -> Result<(), Mistake> {
        let here = |problem: String| (line, problem);
        let refuse = |problem: &str| Err((line, problem.to_owned()));
        let is_garbled = |word: &&str| word.contains(|c: char| c == '\u{fffd}' || c.is_control());
        if is_garbled(&keyword) || arguments.iter().any(is_garbled) {
            return refuse("this is not text; save the file as UTF-8 or UTF-16");
        }
        let keyword = keyword.to_lowercase().replace('_', "-");
        match (&*keyword, arguments) {
            ("config" | "engines" | "preemptions" | "require", _) => {
                self.setting(line, &keyword, arguments).map_err(here)
            }
            ("table", [name, kinds @ ..]) => self.table(name, kinds).map_err(here),
            ("parallel" | "end", [extra, ..]) => Err(here(format!(
                "`{keyword}` stands alone; move `{extra}` to the next line"
            ))),
            ("parallel", []) => match self.open.replace((line, Vec::new())) {
                Some((outer, _)) => Err(here(format!(
                    "the `parallel` of line {outer} needs its `end` first"
                ))),
                None => Ok(()),
            },
            ("end", []) => self.end_block().map_err(here),
            _ => {
                if self.validator.steps == 0 {
                    check_config(&self.scenario).map_err(|problem| (self.config_line, problem))?;
                }
                let block = steps::parse(line, &keyword, arguments).map_err(here)?;
                self.validator.admit(&self.scenario, &block).map_err(here)?;
                match (block, &self.open) {
                    (block, None) => self.scenario.blocks.push(block),
                    (Block::Step(step), Some(_)) => self.thread.push(step),
                    _ => refuse(&format!(
                        "`{keyword}` ends every thread; put it after `end`"
                    ))?,
                }
                Ok(())
            }
        }
    }

    fn end_block(&mut self) -> Result<(), String> {
        self.end_thread()?;
        let (_, threads) = self.open.take().ok_or("this `end` has no `parallel`")?;
        if threads.is_empty() {
            return Err("this block has no threads".into());
        }
        self.scenario.blocks.push(Block::Parallel(threads));
        Ok(())
    }

    fn end_thread(&mut self) -> Result<(), String> {
        if let Some((_, threads)) = self.open.as_mut().filter(|_| !self.thread.is_empty()) {
            if threads.len() == MAX_THREADS {
                return Err(format!(
                    "a `parallel` block has at most {MAX_THREADS} threads"
                ));
            }
            threads.push(std::mem::take(&mut self.thread));
        }
        Ok(())
    }

    fn setting(&mut self, line: usize, keyword: &str, arguments: &[&str]) -> Result<(), String> {
        let scenario = &mut self.scenario;
        if arguments.is_empty() {
            return Err(format!("`{keyword}` needs something after it"));
        }
        for word in arguments {
            match keyword {
                "config" if self.validator.steps > 0 => {
                    return Err("`config` goes before the first step".into());
                }
                "config" => {
                    let (key, value) = steps::pair(word, "KEY=VALUE")?;
                    scenario.config.set(key, value)?;
                    self.config_line = line;
                }
                "engines" => scenario.engines.push(one_of("engine", word, &Engine::ALL)?),
                "require" => scenario
                    .required_marks
                    .push(one_of("coverage mark", word, MARKS)?),
                _ => {
                    scenario.preemptions =
                        Some(number("the bound", word, MAX_PREEMPTIONS)? as usize)
                }
            }
        }
        Ok(())
    }

    fn table(&mut self, name: &str, kinds: &[&str]) -> Result<(), String> {
        let table = steps::table(name, kinds)?;
        if self.validator.steps > 0 || self.scenario.is_table(&table.name) {
            return Err("a table is declared once, before the first step".into());
        }
        if self.scenario.tables.len() == MAX_TABLES {
            return Err(format!("a scenario has at most {MAX_TABLES} tables"));
        }
        self.scenario.tables.push(table);
        Ok(())
    }
}

/// A comment starts at a `#` that starts a word.
fn without_comment(line: &str) -> &str {
    let is_separator = |c: char| c.is_whitespace() || c == ';';
    let starts_word = |at: usize| at == 0 || line[..at].ends_with(is_separator);
    let comment = line.match_indices('#').find(|&(at, _)| starts_word(at));
    comment.map_or(line, |(at, _)| &line[..at])
}
