//! When a call may be refused for want of room.

use std::collections::BTreeMap;
use std::sync::Arc;

use pageproof_model::objects::Mode;

use crate::scenario::{
    Action, Block, Call, FailureKind, OBJECT_BYTES_PER_LETTER, ObjectStep, Request, Script, Step,
};

/// An object's key in a scenario, and its bookkeeping.
const OBJECT_OVERHEAD: u64 = 8 + 200;

pub fn is_rightly_refused(script: &Script, call: &Call, kind: &FailureKind) -> bool {
    match (kind, call) {
        (FailureKind::Full, Call::Close) => script.uses_objects && may_be_full(script),
        (FailureKind::Full, Call::Step(step)) => {
            may_allocate(script, &step.action) && may_be_full(script)
        }
        (FailureKind::OutOfMemory, Call::Step(step)) => {
            most_pins(script, step) + claims(script, step)
                > script.scenario.config.most_cached_pages()
        }
        (FailureKind::PoolClaimed, Call::Step(step)) => {
            claims(script, step) > script.scenario.config.most_cached_pages() * 2 / 3
        }
        (FailureKind::NotCached, _) => match call.action() {
            Some(Action::Object(ObjectStep::Request(request))) => {
                may_not_be_cached(script, request)
            }
            _ => false,
        },
        _ => false,
    }
}

/// How many pages can be in use at once. Alone, a transaction needs one frame for all that it
/// changes, since it can offload them.
fn most_pins(script: &Script, step: &Step) -> u64 {
    let lanes = script.block_of(step).map(Block::lanes).unwrap_or_default();
    let is_alone = lanes.len() <= 1 && !script.has_clusters();
    match &step.action {
        Action::Write(_) | Action::Abort(_) | Action::Erase(_) if is_alone => 1,
        Action::Copy(pairs) if is_alone => {
            (pairs.len() as u64 + 1).min(script.most_pages_of(&step.action))
        }
        action if lanes.is_empty() => script.most_pages_of(action),
        _ => {
            let largest =
                |lane: &&[Arc<Step>]| lane.iter().map(|s| script.most_pages_of(&s.action)).max();
            lanes.iter().filter_map(largest).sum()
        }
    }
}

/// What the connections of the step's block, and that of the steps outside, may have set aside.
fn claims(script: &Script, step: &Step) -> u64 {
    let config = &script.scenario.config;
    if !config.has_connections() {
        return 0;
    }
    let resized = script
        .scenario
        .steps()
        .filter_map(|step| match step.action {
            Action::Keep(pages) => pages,
            _ => None,
        });
    let kept = resized.fold(config.number("connection-cache"), u64::max);
    let connections = match script.block_of(step) {
        Some(Block::Parallel(lanes)) => 1 + lanes.len() as u64,
        _ => 1,
    };
    connections * (kept + config.number("max-active-pages") + config.number("spare-max"))
}

fn may_allocate(script: &Script, action: &Action) -> bool {
    match action {
        Action::Write(_)
        | Action::Abort(_)
        | Action::Copy(_)
        | Action::Erase(_)
        | Action::Object(_) => true,
        Action::Tick(_) => script.uses_objects,
        _ => false,
    }
}

fn may_be_full(script: &Script) -> bool {
    let config = &script.scenario.config;
    let last_pages: BTreeMap<_, _> = script.places.iter().cloned().collect();
    let pages: u64 = last_pages.values().map(|last| last + 1).sum();
    // Each recovered image gets a page written, whatever the scenario does.
    let bytes = pages.max(1) * config.page_size() as u64;
    (config.max_size()).is_some_and(|limit| script.has_clusters() || bytes > limit)
}

fn may_not_be_cached(script: &Script, request: &Request) -> bool {
    let config = &script.scenario.config;
    let texts = script
        .requests()
        .filter(|other| other.key == request.key)
        .filter_map(Request::text);
    let most_bytes = texts
        .map(|text| (text.len() * OBJECT_BYTES_PER_LETTER) as u64)
        .sum::<u64>();
    let shard_bytes = config.number("object-bytes") / config.number("object-shards");
    request.mode == Mode::CacheOnly
        && (config.has_clfus() || most_bytes + OBJECT_OVERHEAD > shard_bytes)
}
