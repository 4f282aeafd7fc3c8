//! GitHub Actions: annotations for failures, and keeping users' text from being read as one of its
//! commands. Elsewhere all of this does nothing.

use std::env;
use std::hash::{BuildHasher, RandomState};

use pageproof_engine::report::{Report, Status, replay_command};
use pageproof_engine::support::text::printable;

fn in_github_actions() -> bool {
    env::var_os("GITHUB_ACTIONS").is_some_and(|value| value == "true")
}

pub fn of(report: &Report) -> impl Iterator<Item = String> {
    let needs_reading = |status: Status| status.is_failure() || status == Status::Inconclusive;
    (report
        .results
        .iter()
        .filter(move |result| needs_reading(result.status)))
    .filter_map(|result| {
        let line = result
            .extra
            .get("line")
            .and_then(|line| line.as_u64())
            .unwrap_or(1);
        let site = result.text("kind").and(result.name.rsplit_once(':'));
        let site = site.and_then(|(file, line)| Some((file, line.parse().ok()?)));
        let story = result
            .message
            .iter()
            .cloned()
            .chain(result.replay.as_deref().map(replay_command));
        let place = site.or(result.text("file").map(|file| (file, line)));
        error(
            place,
            &result.headline(),
            &story.collect::<Vec<_>>().join("\n\n"),
        )
    })
}

pub fn error(place: Option<(&str, u64)>, title: &str, message: &str) -> Option<String> {
    let data = |text: &str| printable(text).replace('%', "%25").replace('\n', "%0A");
    let property = |text: &str| data(text).replace(':', "%3A").replace(',', "%2C");
    let place = place.map(|(file, line)| format!("file={},line={line},", property(file)));
    in_github_actions().then(|| {
        format!(
            "::error {}title={}::{}",
            place.unwrap_or_default(),
            property(title),
            data(message)
        )
    })
}

/// Switches commands off for the length of `text`, if it holds anything like one.
pub fn fence(text: String) -> String {
    let is_like_command = |line: &str| line.trim_start().starts_with("::") || line.contains("##[");
    if !in_github_actions() || !text.lines().any(is_like_command) {
        return text;
    }
    let token = RandomState::new().hash_one(&text);
    format!("::stop-commands::{token:x}\n{text}\n::{token:x}::")
}

/// The older form of command counts anywhere in a line, and so inside a JSON string.
pub fn escape_commands_in_json(json: &str) -> String {
    json.replace("##[", "#\\u0023[")
}
