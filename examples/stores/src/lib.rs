//! The store half of the line protocol, for adapters written in Rust.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::Deserialize;
use serde_json::{Value, json};

/// Dropping a store closes it.
pub trait Store: Sized {
    fn open(dir: &Path) -> Result<Self>;
    fn commit(&self, writes: Vec<Write>) -> Result<()>;
    fn read(&self, key: u64) -> Result<Option<String>>;
}

#[derive(Deserialize)]
pub struct Write {
    pub key: u64,
    pub value: String,
}

#[derive(Deserialize)]
#[serde(tag = "op", rename_all = "lowercase")]
enum Request {
    Open { dir: PathBuf },
    Commit { writes: Vec<Write> },
    Read { key: u64 },
    Close,
}

/// Answers each line of stdin.
pub fn serve<S: Store>() -> Result<()> {
    let mut store: Option<S> = None;
    for line in io::stdin().lines() {
        let reply = answer(&mut store, &line?);
        let reply = reply.unwrap_or_else(|error| json!({"error": format!("{error:#}")}));
        println!("{reply}");
    }
    Ok(())
}

fn answer<S: Store>(store: &mut Option<S>, line: &str) -> Result<Value> {
    let open = || store.as_ref().context("no store is open");
    match serde_json::from_str(line)? {
        Request::Open { dir } => *store = Some(S::open(&dir)?),
        Request::Commit { writes } => open()?.commit(writes)?,
        Request::Read { key } => return Ok(json!({"value": open()?.read(key)?})),
        Request::Close => *store = None,
    }
    Ok(json!({"ok": true}))
}
