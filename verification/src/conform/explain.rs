//! A disagreement told step by step: the request, the model's answer and state, and its rules.

use std::fmt::Write;

use pageproof_engine::report::CheckResult;
use serde_json::json;

use super::answer::Answer;
use super::oracle::{Oracle, Prediction, Transcript};
use super::protocol::parts::{ReferenceModel, Request};

pub const ENGINE: &str = "conform";

const MAX_STEPS_SHOWN: usize = 300;
const MAX_STATE_CHARS: usize = 600;

struct StepRow {
    request: String,
    prediction: Prediction,
    state: String,
}

/// `wrong` ends with the answer that the model does not allow.
pub fn record_failure(
    result: &mut CheckResult,
    oracle: &Oracle,
    wrong: &Transcript,
    remark: &str,
) -> anyhow::Result<()> {
    let (init, counterexample) = (json!(wrong.requests[0]), &wrong.requests[1..]);
    let model = oracle.policy.as_deref().unwrap_or(&result.name);
    let setting = match (&init["capacity"], &init["group_pages"]) {
        (capacity, _) if capacity.is_u64() => format!(" at capacity {capacity}"),
        (_, pages) if pages.is_u64() => format!(" with groups of {pages} pages"),
        _ => String::new(),
    };
    let steps = explain(oracle, wrong)?;
    let message = format!("The peer and the {model} model disagree{setting}. {remark}\n\n{steps}");
    result.fail("policy", message);
    result
        .extra
        .insert("counterexample".to_owned(), json!(counterexample));
    result.extra.insert("init".to_owned(), init);
    Ok(())
}

/// `transcript` ends with the wrong answer.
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
            prediction,
            state,
        });
    }

    let mut text = table(&rows)?;
    if let Some(legend) = legend(&model) {
        writeln!(text, "\n{legend}")?;
    }
    let last = rows.len() - 1;
    let (expected, actual) = (&rows[last].prediction.expected, &transcript.answers[last]);
    let request = &rows[last].request;
    write!(
        text,
        "\nAt step {last}, {request}:\n  model: {expected}\n  peer:  {actual}"
    )?;
    if let (Request::Access { key, .. }, Answer::Access { hit: true, .. }) =
        (&transcript.requests[last], actual)
        && matches!(expected, Answer::Access { hit: false, .. })
        && let Some(step) = rows[..last].iter().rposition(|row| evicts(row, *key))
    {
        let rules = rows[step].prediction.rules.join(";\n  ");
        write!(
            text,
            "\nThe peer still has {key}. The model let it go at step {step}:\n  {rules}."
        )?;
    }
    Ok(text)
}

fn evicts(row: &StepRow, key: u64) -> bool {
    matches!(&row.prediction.expected, Answer::Access { evicted: Some(keys), .. } if keys.contains(&key))
}

fn table(rows: &[StepRow]) -> anyhow::Result<String> {
    let first = rows.len().saturating_sub(MAX_STEPS_SHOWN).max(1);
    let width = |of: fn(&StepRow) -> usize| rows[first..].iter().map(of).fold(7, usize::max);
    let request_width = width(|row| row.request.len());
    let answer_width = width(|row| row.prediction.expected.to_string().len());
    let mut text = String::new();
    let mut line = |step: &str, request: &str, answer: &str, rest: &str| {
        writeln!(
            text,
            "{step:>4}  {request:request_width$}  {answer:answer_width$}  {rest}"
        )
    };
    line(
        "step",
        "request",
        "model",
        "its state afterwards, and the rules applied",
    )?;
    if first > 1 {
        line("...", "", "", "(the replay file has the earlier steps)")?;
    }
    for (step, row) in rows.iter().enumerate().skip(first) {
        line(
            &step.to_string(),
            &row.request,
            &row.prediction.expected.to_string(),
            &row.state,
        )?;
        for rule in &row.prediction.rules {
            line("", "", "", &format!("- {rule}"))?;
        }
    }
    Ok(text)
}

fn legend(model: &ReferenceModel) -> Option<&'static str> {
    match model {
        ReferenceModel::Cache(_) => {
            Some("Newest first. 7x3 has size 3, 7*2 a count of 2, 7! a pin.")
        }
        ReferenceModel::Flusher(_) => Some("Groups in ring order. 7* has its recency bit set."),
        ReferenceModel::EventIndex(_) => Some("7@3 is key 7, due at time 3."),
        ReferenceModel::Unstarted => None,
    }
}

fn describe(request: &Request) -> String {
    match request {
        Request::Init(_) => "init".to_owned(),
        Request::Access {
            key,
            size,
            priority,
        } => {
            let size = size
                .filter(|&size| size != 1)
                .map(|size| format!(" size {size}"));
            let priority = priority
                .filter(|&p| p != 0)
                .map(|p| format!(" priority {p}"));
            format!(
                "access {key}{}{}",
                size.unwrap_or_default(),
                priority.unwrap_or_default()
            )
        }
        Request::Pin { key } => format!("pin {key}"),
        Request::Unpin { key } => format!("unpin {key}"),
        Request::Remove { key } => format!("remove {key}"),
        Request::Write { page } => format!("write page {page}"),
        Request::Flush {
            used,
            capacity,
            busy,
        } if busy.is_empty() => format!("flush at {used}/{capacity}"),
        Request::Flush {
            used,
            capacity,
            busy,
        } => format!("flush at {used}/{capacity}, busy {busy:?}"),
        Request::Insert { key, time } => format!("insert {key} at {time}"),
        Request::Find { key } => format!("find {key}"),
        Request::Erase { key } => format!("erase {key}"),
        Request::Reschedule { key, time } => format!("reschedule {key} to {time}"),
        Request::Earliest => "earliest".to_owned(),
    }
}
