//! Places and their values, in words.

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

pub fn values<'a>(pages: impl IntoIterator<Item = &'a (Page, Value)>) -> String {
    let words = pages
        .into_iter()
        .map(|(at, held)| format!("{}={}", page(at), quoted(held)));
    words.collect::<Vec<_>>().join(" ")
}

pub fn contents(contents: &Contents) -> String {
    let pages: Vec<_> = contents
        .iter()
        .map(|(at, text)| (at.clone(), Some(text.clone())))
        .collect();
    if pages.is_empty() {
        "nothing".into()
    } else {
        values(&pages)
    }
}
