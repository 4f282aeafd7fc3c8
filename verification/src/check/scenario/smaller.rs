//! The scenarios that are one cut simpler than a given one.

use std::sync::Arc;

use super::{Action, Block, ObjectStep, Request, Scenario, Step, Verb};

/// The boldest cuts first. Each is made only when it is asked for.
pub fn smaller(scenario: &Scenario) -> impl Iterator<Item = Scenario> {
    let blocks = &scenario.blocks;
    let splice = move |start: usize, length: usize, new: Vec<Block>| {
        let mut smaller = scenario.clone();
        smaller
            .blocks
            .splice(start..(start + length).min(blocks.len()), new);
        smaller
    };
    let lengths = std::iter::successors(Some(blocks.len().div_ceil(2)), |&n| {
        (n > 1).then_some(n / 2)
    });
    let without_runs = lengths
        .filter(|&length| length > 0)
        .flat_map(move |length| {
            (0..blocks.len())
                .step_by(length)
                .rev()
                .map(move |start| splice(start, length, Vec::new()))
        });
    let with_simpler_block = (blocks.iter().enumerate()).flat_map(move |(index, block)| {
        simpler(block)
            .into_iter()
            .map(move |new| splice(index, 1, new))
    });
    let with_defaults = scenario.config.given().map(move |key| {
        let mut smaller = splice(0, 0, Vec::new());
        smaller.config.unset(key);
        smaller
    });
    // What is printed must parse: it may have no step left, or a text too long for its page.
    (without_runs.chain(with_simpler_block).chain(with_defaults))
        .map(without_claims)
        .filter(|smaller| super::parse("", smaller.to_string().as_bytes()).is_ok())
}

/// What the scenario expects and requires need not be true of a part of it.
fn without_claims(mut scenario: Scenario) -> Scenario {
    let only_read = |step: &mut Arc<Step>| {
        let action = match &step.action {
            Action::Expect(pages) => {
                Action::Read(pages.iter().map(|(page, _)| page.clone()).collect())
            }
            Action::Object(ObjectStep::Request(
                get @ Request {
                    verb: Verb::Get(_), ..
                },
            )) => {
                let verb = Verb::Get(Vec::new());
                Action::Object(ObjectStep::Request(Request { verb, ..*get }))
            }
            _ => return,
        };
        *step = Arc::new(Step {
            line: step.line,
            action,
        });
    };
    for block in &mut scenario.blocks {
        match block {
            Block::Step(step) => only_read(step),
            Block::Parallel(threads) => threads.iter_mut().flatten().for_each(only_read),
            Block::Restart(..) => {}
        }
    }
    Scenario {
        config: scenario.config,
        tables: scenario.tables,
        blocks: scenario.blocks,
        ..Scenario::default()
    }
}

/// Each list of blocks that could stand in its place.
fn simpler(block: &Block) -> Vec<Vec<Block>> {
    match block {
        Block::Step(step) => with_fewer_pages(step)
            .map(|step| vec![Block::Step(step)])
            .collect(),
        Block::Restart(restart, Some(_)) => vec![vec![Block::Restart(restart.clone(), None)]],
        Block::Restart(_, None) => Vec::new(),
        Block::Parallel(threads) => {
            let in_turn = threads.iter().flatten().cloned().map(Block::Step).collect();
            let mut variants = vec![in_turn];
            let mut vary = |thread: usize, steps: Vec<Arc<Step>>| {
                let mut threads = threads.clone();
                threads[thread] = steps;
                threads.retain(|thread| !thread.is_empty());
                variants.push(match &threads[..] {
                    [] | [_] => threads.concat().into_iter().map(Block::Step).collect(),
                    _ => vec![Block::Parallel(threads)],
                });
            };
            (0..threads.len()).for_each(|thread| vary(thread, Vec::new()));
            for (thread, steps) in threads
                .iter()
                .enumerate()
                .filter(|(_, steps)| steps.len() > 1)
            {
                one_fewer(steps).for_each(|fewer| vary(thread, fewer));
            }
            for (thread, steps) in threads.iter().enumerate() {
                for (index, step) in steps.iter().enumerate() {
                    for new in with_fewer_pages(step) {
                        vary(
                            thread,
                            [&steps[..index], &[new], &steps[index + 1..]].concat(),
                        );
                    }
                }
            }
            variants
        }
    }
}

fn with_fewer_pages(step: &Step) -> impl Iterator<Item = Arc<Step>> {
    let actions: Vec<Action> = match &step.action {
        Action::Write(pages) => one_fewer(pages).map(Action::Write).collect(),
        Action::Abort(pages) => one_fewer(pages).map(Action::Abort).collect(),
        Action::Copy(pairs) => one_fewer(pairs).map(Action::Copy).collect(),
        Action::Read(pages) => one_fewer(pages).map(Action::Read).collect(),
        Action::Erase(pages) => one_fewer(pages).map(Action::Erase).collect(),
        Action::Expect(pages) => one_fewer(pages).map(Action::Expect).collect(),
        _ => Vec::new(),
    };
    actions.into_iter().map(|action| {
        Arc::new(Step {
            line: step.line,
            action,
        })
    })
}

/// Never down to none.
fn one_fewer<T: Clone>(items: &[T]) -> impl Iterator<Item = Vec<T>> {
    let choices = if items.len() > 1 { items.len() } else { 0 };
    (0..choices).map(|index| [&items[..index], &items[index + 1..]].concat())
}
