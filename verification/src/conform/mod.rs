//! Judging other people's implementations over the line protocol.

mod answer;
mod explain;
mod oracle;
mod plan;
pub mod protocol;
mod saved;
mod search;
mod sequences;
mod session;
mod shrink;
mod vectors;

use pageproof_engine::report::CheckResult;
use serde_json::json;

pub use plan::TestPlan;
pub use saved::replay;
pub use search::check;
pub use vectors::write_vectors;

use oracle::{Oracle, Transcript};

const ENGINE: &str = "conform";

/// `wrong` ends with the answer that the model does not allow.
fn record_failure(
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
    let steps = explain::explain(oracle, wrong)?;
    let message = format!("The peer and the {model} model disagree{setting}. {remark}\n\n{steps}");
    result.fail("policy", message);
    result
        .extra
        .insert("counterexample".to_owned(), json!(counterexample));
    result.extra.insert("init".to_owned(), init);
    Ok(())
}
