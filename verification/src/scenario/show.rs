//! Places and their values, as a scenario would write them.

use super::syntax::DEFAULT_FILE;
use super::{Contents, Page, Value};

pub fn page((file, number): &Page) -> String {
    match &**file {
        DEFAULT_FILE => number.to_string(),
        _ => format!("{file}:{number}"),
    }
}

pub fn value(value: &Value) -> &str {
    value.as_deref().unwrap_or("-")
}

pub fn alternatives(any: &[Value]) -> String {
    any.iter().map(value).collect::<Vec<_>>().join("|")
}

pub fn values<'a>(pages: impl IntoIterator<Item = &'a (Page, Value)>) -> String {
    let words = pages
        .into_iter()
        .map(|(at, held)| format!("{}={}", page(at), value(held)));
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
