//! The candidates for delta debugging: each scenario that is one cut simpler than a given one. The
//! engine keeps a candidate that still fails in the same way, and cuts that one again.

use std::sync::Arc;

use super::{Action, Block, ObjectStep, Request, Scenario, Step, Verb};

/// The largest cuts come first. Each candidate is built only when it is asked for.
pub fn smaller(scenario: &Scenario) -> impl Iterator<Item = Scenario> {
    let (blocks, count) = (&scenario.blocks, scenario.blocks.len());
    let splice = move |start: usize, length: usize, new: Vec<Block>| {
        let mut smaller = scenario.clone();
        smaller.blocks.splice(start..count.min(start + length), new);
        smaller
    };
    let lengths = std::iter::successors(Some(count.div_ceil(2)), |length| Some(length / 2));
    let without_runs = lengths.take_while(|&n| n > 0).flat_map(move |length| {
        let starts = (0..count).step_by(length).rev();
        starts.map(move |start| splice(start, length, Vec::new()))
    });
    let with_simpler_block = (blocks.iter().enumerate()).flat_map(move |(index, block)| {
        (simpler(block).into_iter()).map(move |new| splice(index, 1, new))
    });
    let with_defaults = scenario.config.given().map(move |key| {
        let mut smaller = scenario.clone();
        smaller.config.unset(key);
        smaller
    });
    // A cut may leave no step, or a text too long for its page. Such a candidate does not parse.
    (without_runs.chain(with_simpler_block).chain(with_defaults))
        .map(without_claims)
        .filter(|smaller| super::parse("", smaller.to_string().as_bytes()).is_ok())
}

/// Drops each `expect` and `require`, since they need not hold once steps are cut.
fn without_claims(mut scenario: Scenario) -> Scenario {
    let only_read = |step: &mut Arc<Step>| {
        let action = match &step.action {
            Action::Expect(pages) => {
                Action::Read(pages.iter().map(|(page, _)| page.clone()).collect())
            }
            Action::Object(ObjectStep::Request(get)) if matches!(get.verb, Verb::Get(_)) => {
                let verb = Verb::Get(Vec::new());
                Action::Object(ObjectStep::Request(Request { verb, ..*get }))
            }
            _ => return,
        };
        *step = action.at_line(step.line);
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
            for (thread, steps) in threads.iter().enumerate() {
                one_fewer(steps).for_each(|fewer| vary(thread, fewer));
            }
            for (thread, steps) in threads.iter().enumerate() {
                for (index, step) in steps.iter().enumerate() {
                    for new in with_fewer_pages(step) {
                        let replaced = [&steps[..index], &[new], &steps[index + 1..]].concat();
                        vary(thread, replaced);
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
    actions.into_iter().map(|action| action.at_line(step.line))
}

/// Each way to leave one item out, unless that would leave none.
fn one_fewer<T: Clone>(items: &[T]) -> impl Iterator<Item = Vec<T>> {
    let choices = if items.len() > 1 { items.len() } else { 0 };
    (0..choices).map(|index| [&items[..index], &items[index + 1..]].concat())
}
