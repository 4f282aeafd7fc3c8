//! How places and their values are written in scenarios and in reports.

use super::script::GARBLED_TEXT;
use super::syntax::DEFAULT_FILE;
use super::{Contents, Page, Value};

pub fn page((file, number): &Page) -> String {
    match &**file {
        DEFAULT_FILE => number.to_string(),
        _ => format!("{file}:{number}"),
    }
}

/// As a scenario writes them.
pub fn alternatives(any: &[Value]) -> String {
    let words = any.iter().map(|value| value.as_deref().unwrap_or("-"));
    words.collect::<Vec<_>>().join("|")
}

/// As a report shows it, so that a stray comma or an invisible character stands out.
pub fn quoted(value: &Value) -> String {
    match value.as_deref() {
        None => "-".into(),
        Some(GARBLED_TEXT) => GARBLED_TEXT.into(),
        Some(text) => format!("{text:?}"),
    }
}

pub fn values(pages: &[(Page, Value)]) -> String {
    let word = |(at, held): &(Page, Value)| format!("{}={}", page(at), quoted(held));
    pages.iter().map(word).collect::<Vec<_>>().join(" ")
}

pub fn contents(contents: &Contents) -> String {
    if contents.is_empty() {
        return "nothing".into();
    }
    let pages = contents.clone().into_iter();
    values(&Vec::from_iter(pages.map(|(at, text)| (at, Some(text)))))
}
