//! The steps that use the object cache: what they are, and how they are read and printed.

use std::fmt::{self, Display, Formatter};

use pageproof_model::objects::Mode;

use super::steps::{MAX_PAGE_NUMBER, MAX_TICK_MS, alternatives, number, one_of, pair, text};
use super::{Page, Text, Value, show};

/// Where objects are listed among a store's contents. No file can have this name.
pub const OBJECTS: &str = "(object)";
/// The cluster that holds them.
pub const OBJECT_CLUSTER: &str = "objects";
/// How many times each byte of an object's text is repeated, which makes it compressible.
pub const OBJECT_BYTES_PER_LETTER: usize = 64;

const MODES: [(&str, Mode); 3] = [
    ("cache", Mode::Cache),
    ("cache-only", Mode::CacheOnly),
    ("nocache", Mode::NoCache),
];

#[derive(Clone, Debug, PartialEq)]
pub enum ObjectStep {
    Request(Request),
    Lifecheck,
    Compress,
    Sync,
    /// The backend's next change fails, having been made or not.
    FailBackend {
        is_made: bool,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    pub key: u64,
    pub verb: Verb,
    pub mode: Mode,
    pub lifetime_ms: Option<u64>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Verb {
    Put(Text),
    Append(Text),
    /// With what it must find, if anything is listed.
    Get(Vec<Value>),
    Remove,
    Lookup,
}

pub fn object_place(key: u64) -> Page {
    (OBJECTS.into(), key)
}

impl Request {
    pub fn get(key: u64) -> Self {
        Self {
            key,
            verb: Verb::Get(Vec::new()),
            mode: Mode::Cache,
            lifetime_ms: None,
        }
    }

    pub fn text(&self) -> Option<&Text> {
        match &self.verb {
            Verb::Put(text) | Verb::Append(text) => Some(text),
            _ => None,
        }
    }

    /// From `K` or `K=TEXT`, then perhaps a mode, then perhaps `for MS`.
    pub fn parse(keyword: &str, subject: &str, rest: &[&str]) -> Result<Self, String> {
        let (key, verb) = match keyword {
            "put" => {
                pair(subject, "KEY=TEXT").and_then(|(key, t)| Ok((key, Verb::Put(text(t)?))))?
            }
            "append" => {
                pair(subject, "KEY=TEXT").and_then(|(key, t)| Ok((key, Verb::Append(text(t)?))))?
            }
            "remove" => (subject, Verb::Remove),
            "lookup" => (subject, Verb::Lookup),
            _ => match subject.split_once('=') {
                Some((key, any)) => (key, Verb::Get(alternatives(any)?)),
                None => (subject, Verb::Get(Vec::new())),
            },
        };
        let (rest, lifetime_ms) = match rest {
            [rest @ .., word, ms] if word.eq_ignore_ascii_case("for") => (
                rest,
                Some(number("the lifetime in milliseconds", ms, MAX_TICK_MS)?),
            ),
            _ => (rest, None),
        };
        let name = match rest {
            [] => "cache",
            [word] => one_of(
                "mode",
                &word.replace('_', "-"),
                &MODES.map(|(name, _)| name),
            )?,
            _ => {
                return Err(format!(
                    "`{keyword}` takes one key, and then a mode and `for MS`; part steps with `;`"
                ));
            }
        };
        let (_, mode) = MODES
            .into_iter()
            .find(|(known, _)| *known == name)
            .expect("it is one of them");
        let key = number("an object's key", key, MAX_PAGE_NUMBER)?;
        Ok(Self {
            key,
            verb,
            mode,
            lifetime_ms,
        })
    }
}

impl Display for ObjectStep {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Request(request) => request.fmt(f),
            Self::Lifecheck => write!(f, "lifecheck"),
            Self::Compress => write!(f, "compress"),
            Self::Sync => write!(f, "sync objects"),
            Self::FailBackend { is_made: false } => write!(f, "fail backend"),
            Self::FailBackend { is_made: true } => write!(f, "fail backend late"),
        }
    }
}

impl Display for Request {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let key = self.key;
        match &self.verb {
            Verb::Put(text) => write!(f, "put {key}={text}"),
            Verb::Append(text) => write!(f, "append {key}={text}"),
            Verb::Get(any) if any.is_empty() => write!(f, "get {key}"),
            Verb::Get(any) => write!(f, "get {key}={}", show::alternatives(any)),
            Verb::Remove => write!(f, "remove {key}"),
            Verb::Lookup => write!(f, "lookup {key}"),
        }?;
        let mut unusual = MODES
            .iter()
            .filter(|(_, mode)| *mode == self.mode && *mode != Mode::Cache);
        unusual.try_for_each(|(name, _)| write!(f, " {name}"))?;
        self.lifetime_ms
            .iter()
            .try_for_each(|ms| write!(f, " for {ms}"))
    }
}
