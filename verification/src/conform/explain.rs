//! A disagreement told step by step: the request, the model's answer and state, and its rules.

use pageproof_engine::report::CheckResult;
use pageproof_engine::support::text::plural;
use serde_json::json;

use super::answer::Answer;
use super::oracle::{Oracle, Transcript};
use super::protocol::parts::{ReferenceModel, Request};

pub const ENGINE: &str = "conform";

const MAX_STEPS_SHOWN: usize = 300;
const MAX_STATE_CHARS: usize = 600;

struct StepRow {
    request: String,
    expected: Answer,
    rules: Vec<&'static str>,
    state: String,
}

/// Fails `result` with an explanation of `wrong`, whose last answer the model does not allow.
pub fn record_failure(
    result: &mut CheckResult,
    oracle: &Oracle,
    wrong: &Transcript,
    remark: &str,
) -> anyhow::Result<()> {
    let (init, steps) = (json!(wrong.requests[0]), json!(wrong.requests[1..]));
    let model = oracle.policy.as_deref().unwrap_or(&result.name);
    let setting = match (init["capacity"].as_u64(), init["group_pages"].as_u64()) {
        (Some(capacity), _) => format!(" at capacity {capacity}"),
        (_, Some(pages)) => format!(" with groups of {pages} page{}", plural(pages)),
        _ => String::new(),
    };
    let story = explain(oracle, wrong)?;
    let message = format!("The peer and the {model} model disagree{setting}. {remark}\n\n{story}");
    result.fail("policy", message);
    result.extra.insert("counterexample".into(), steps);
    result.extra.insert("init".into(), init);
    Ok(())
}

fn explain(oracle: &Oracle, transcript: &Transcript) -> anyhow::Result<String> {
    let mut model = ReferenceModel::default();
    let mut rows = Vec::new();
    for request in &transcript.requests {
        let prediction = oracle.predict(&mut model, request)?;
        let mut state = model.to_string();
        if state.len() > MAX_STATE_CHARS {
            state = format!("{state:.MAX_STATE_CHARS$} ...");
        }
        rows.push(StepRow {
            request: describe(request),
            expected: prediction.expected,
            rules: prediction.rules,
            state,
        });
    }

    let mut text = table(&rows);
    if let Some(legend) = legend(&model) {
        text += &format!("\n{legend}\n");
    }
    let last = rows.len() - 1;
    let (expected, actual) = (&rows[last].expected, &transcript.answers[last]);
    let request = &rows[last].request;
    text += &format!("\nAt step {last}, {request}:\n  model: {expected}\n  peer:  {actual}");
    // A wrong hit shows long after its cause, so point back at the eviction that the peer missed.
    if let (Request::Access { key, .. }, Answer::Access { hit: true, .. }) =
        (&transcript.requests[last], actual)
        && matches!(expected, Answer::Access { hit: false, .. })
        && let Some(step) = rows[..last].iter().rposition(|row| evicts(row, *key))
    {
        let rules = rows[step].rules.join(";\n  ");
        text += &format!("\nThe peer still has {key}. ");
        text += &format!("The model let it go at step {step}:\n  {rules}.");
    }
    Ok(text)
}

fn evicts(row: &StepRow, key: u64) -> bool {
    matches!(&row.expected, Answer::Access { evicted: Some(keys), .. } if keys.contains(&key))
}

fn table(rows: &[StepRow]) -> String {
    let first = rows.len().saturating_sub(MAX_STEPS_SHOWN).max(1);
    let width = |of: fn(&StepRow) -> usize| rows[first..].iter().map(of).fold(7, usize::max);
    let request_width = width(|row| row.request.len());
    let answer_width = width(|row| row.expected.to_string().len());
    let line = |step: &str, request: &str, answer: &str, rest: &str| {
        format!("{step:>4}  {request:request_width$}  {answer:answer_width$}  {rest}\n")
    };
    let state_heading = "its state afterwards, and the rules applied";
    let mut text = line("step", "request", "model", state_heading);
    if first > 1 {
        text += &line("...", "", "", "(the replay file has the earlier steps)");
    }
    for (step, row) in rows.iter().enumerate().skip(first) {
        let answer = row.expected.to_string();
        text += &line(&step.to_string(), &row.request, &answer, &row.state);
        for rule in &row.rules {
            text += &line("", "", "", &format!("- {rule}"));
        }
    }
    text
}

fn legend(model: &ReferenceModel) -> Option<&'static str> {
    Some(match model {
        ReferenceModel::Cache(_) => "Newest first. 7x3 has size 3, 7*2 a count of 2, 7! a pin.",
        ReferenceModel::Flusher(_) => "Groups in ring order. 7* has its recency bit set.",
        ReferenceModel::EventIndex(_) => "7@3 is key 7, due at time 3.",
        ReferenceModel::Unstarted => return None,
    })
}

fn describe(request: &Request) -> String {
    match request {
        Request::Init(_) => "init".to_owned(),
        Request::Access {
            key,
            size,
            priority,
        } => {
            let mut text = format!("access {key}");
            text.extend(size.filter(|&s| s != 1).map(|s| format!(" size {s}")));
            text.extend(
                priority
                    .filter(|&p| p != 0)
                    .map(|p| format!(" priority {p}")),
            );
            text
        }
        Request::Pin { key } => format!("pin {key}"),
        Request::Unpin { key } => format!("unpin {key}"),
        Request::Remove { key } => format!("remove {key}"),
        Request::Write { page } => format!("write page {page}"),
        Request::Flush {
            used,
            capacity,
            busy,
        } => match busy[..] {
            [] => format!("flush at {used}/{capacity}"),
            _ => format!("flush at {used}/{capacity}, busy {busy:?}"),
        },
        Request::Insert { key, time } => format!("insert {key} at {time}"),
        Request::Find { key } => format!("find {key}"),
        Request::Erase { key } => format!("erase {key}"),
        Request::Reschedule { key, time } => format!("reschedule {key} to {time}"),
        Request::Earliest => "earliest".to_owned(),
    }
}
