//! The policies that `simulate` can run: the library's, and Belady's optimum.

use std::fmt;
use std::str::FromStr;

use pageproof::policy::{Kind, ParsePolicyError};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Policy {
    Online(Kind),
    Belady,
}

impl FromStr for Policy {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        if name.trim().eq_ignore_ascii_case("belady") {
            return Ok(Self::Belady);
        }
        let refuse = |error: ParsePolicyError| {
            if name.contains(':') {
                error.to_string()
            } else {
                format!("{error}, belady")
            }
        };
        name.parse().map(Self::Online).map_err(refuse)
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Online(kind) => kind.fmt(f),
            Self::Belady => f.pad("belady"),
        }
    }
}
