//! GitHub Actions reads a line such as `::error ...` in a job's output as a workflow command. This
//! module writes such annotations for failures, and keeps users' text from being taken for one.

use std::env;
use std::hash::{BuildHasher, RandomState};

use pageproof_engine::report::{CheckResult, Report, Status, replay_command};
use pageproof_engine::support::text::printable;

fn in_github_actions() -> bool {
    env::var_os("GITHUB_ACTIONS").is_some_and(|value| value == "true")
}

/// An annotation for each result that failed or is inconclusive. Outside GitHub Actions, none.
pub fn of(report: &Report) -> impl Iterator<Item = String> {
    let needs_reading = |status: Status| status.is_failure() || status == Status::Inconclusive;
    let results = (report.results.iter()).filter(move |result| needs_reading(result.status));
    results.filter_map(|result| error(place(result), &result.headline(), &description(result)))
}

/// The file and line to annotate: a sabotaged call site, or else a place in a scenario.
fn place(result: &CheckResult) -> Option<(&str, u64)> {
    let site = result.text("kind").and(result.name.rsplit_once(':'));
    let site = site.and_then(|(file, line)| Some((file, line.parse().ok()?)));
    let line = result.extra.get("line").and_then(|line| line.as_u64());
    site.or(result.text("file").map(|file| (file, line.unwrap_or(1))))
}

/// A result's message, and the command that replays it.
pub fn description(result: &CheckResult) -> String {
    let command = result.replay.as_deref().map(replay_command);
    Vec::from_iter(result.message.iter().cloned().chain(command)).join("\n\n")
}

pub fn error(place: Option<(&str, u64)>, title: &str, message: &str) -> Option<String> {
    let data = |text: &str| printable(text).replace('%', "%25").replace('\n', "%0A");
    let property = |text: &str| data(text).replace(':', "%3A").replace(',', "%2C");
    let place = place.map(|(file, line)| format!("file={},line={line},", property(file)));
    let (place, title) = (place.unwrap_or_default(), property(title));
    in_github_actions().then(|| format!("::error {place}title={title}::{}", data(message)))
}

/// If `text` holds anything like a workflow command, wraps it so that the runner ignores them.
pub fn fence(text: String) -> String {
    let is_like_command = |line: &str| line.trim_start().starts_with("::") || line.contains("##[");
    if !in_github_actions() || !text.lines().any(is_like_command) {
        return text;
    }
    let token = RandomState::new().hash_one(&text);
    format!("::stop-commands::{token:x}\n{text}\n::{token:x}::")
}

/// The runner obeys the older form, `##[command]`, anywhere in a line, even inside a JSON string.
pub fn escape_commands_in_json(json: &str) -> String {
    json.replace("##[", "#\\u0023[")
}
