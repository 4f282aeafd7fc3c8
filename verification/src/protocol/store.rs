//! The store half of the protocol, answered by the real stack on real files.
//!
//! Key `k` is page `k` of one file, and a value is the page's bytes up to the first zero.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use pageproof::{Error, FileId, Options, Store};
use serde_json::{Value, json};

use crate::config::Config;

const FILE_NAME: &str = "data";
const MAX_KEY: u64 = 1023;
const MAX_VALUE_CHARS: usize = 3000;

#[derive(Default)]
pub struct StoreServer {
    open: Option<(Store, FileId)>,
    /// If set, every store opens here with a small log, whatever the request says.
    pub scratch: Option<PathBuf>,
}

impl StoreServer {
    pub fn open(&mut self, request: &Value) -> anyhow::Result<Value> {
        ensure!(self.open.is_none(), "a store is open; close it first");
        let dir = request["dir"].as_str().map(Path::new);
        let dir = dir.context("open needs a string \"dir\"")?;
        let options = options(request, dir)?;
        let store = if let Some(scratch) = &self.scratch {
            options.log_dir(scratch).segment_bytes(4096).open(scratch)?
        } else {
            let shown = dir.display();
            ensure!(dir.is_dir(), "{shown} is not an existing directory");
            options.open(dir)?
        };
        let file = store.open_file(FILE_NAME)?;
        self.open = Some((store, file));
        Ok(json!({"ok": true}))
    }

    pub fn commit(&mut self, request: &Value) -> anyhow::Result<Value> {
        let (store, file) = self.store()?;
        let writes = request["writes"]
            .as_array()
            .context("commit needs a list \"writes\"")?;
        let writes = (writes.iter().enumerate())
            .map(|(index, write)| {
                let parsed = key(write).and_then(|key| Ok((key, value(write, store.data_size())?)));
                parsed.with_context(|| format!("writes[{index}]"))
            })
            .collect::<anyhow::Result<Vec<_>>>()?;
        store.transact(|tx| {
            for &(key, value) in &writes {
                tx.allocate_through(file.page(key))?;
                let (text, rest) = tx.write(file.page(key))?.split_at_mut(value.len());
                text.copy_from_slice(value.as_bytes());
                rest.fill(0);
            }
            Ok(())
        })?;
        Ok(json!({"ok": true}))
    }

    pub fn read(&mut self, request: &Value) -> anyhow::Result<Value> {
        let (store, file) = self.store()?;
        let mut tx = store.begin_read()?;
        let data = match tx.read(file.page(key(request)?)) {
            Err(Error::NoSuchPage(_)) => &[],
            read => read?,
        };
        let text = data
            .split(|&byte| byte == 0)
            .next()
            .filter(|text| !text.is_empty());
        let text = text
            .map(str::from_utf8)
            .transpose()
            .context("the page holds no text")?;
        Ok(json!({"value": text}))
    }

    pub fn metrics(&self) -> anyhow::Result<Value> {
        let (store, _) = self.store()?;
        Ok(json!({"metrics": store.stats().prometheus().to_string()}))
    }

    pub fn close(&mut self) -> anyhow::Result<Value> {
        let (store, _) = self.open.take().context("no store is open")?;
        store.close()?;
        Ok(json!({"ok": true}))
    }

    fn store(&self) -> anyhow::Result<&(Store, FileId)> {
        self.open
            .as_ref()
            .context("no store is open; send \"open\" first")
    }
}

/// The config keys may stand in the request itself, or in an object "config" in it.
fn options(request: &Value, dir: &Path) -> anyhow::Result<Options> {
    let nested = &request["config"];
    ensure!(
        nested.is_null() || nested.is_object(),
        "\"config\" is an object, such as {{\"commit\":\"delayed\"}}"
    );
    let mut config = Config::default();
    for key in Config::keys().filter(|&key| key != "log-dir") {
        match setting(request, key) {
            None => Ok(()),
            Some(Value::String(text)) => config.set(key, text),
            Some(Value::Bool(on)) => config.set(key, if *on { "on" } else { "off" }),
            Some(other) => config.set(key, &other.to_string()),
        }
        .map_err(|problem| anyhow!(problem))?;
    }
    let options = config.given_options();
    Ok(match setting(request, "log-dir").map(Value::as_str) {
        None | Some(Some("same")) => options,
        Some(Some("apart")) => options.log_dir(dir.join("log")),
        Some(log_dir) => options.log_dir(log_dir.context("log-dir is a path")?),
    })
}

fn setting<'a>(request: &'a Value, key: &str) -> Option<&'a Value> {
    let find = |object: &'a Value| {
        object
            .get(key)
            .or_else(|| object.get(key.replace('-', "_")))
    };
    (find(request).or_else(|| find(&request["config"]))).filter(|value| !value.is_null())
}

fn key(object: &Value) -> anyhow::Result<u64> {
    let key = object["key"].as_u64().filter(|&key| key <= MAX_KEY);
    key.with_context(|| format!("\"key\" is a whole number from 0 to {MAX_KEY}"))
}

fn value(object: &Value, data_size: usize) -> anyhow::Result<&str> {
    let is_printable = |text: &&str| text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    let text = object["value"].as_str().filter(is_printable);
    let Some(text) = text.filter(|text| (1..=MAX_VALUE_CHARS).contains(&text.len())) else {
        bail!("\"value\" is 1 to {MAX_VALUE_CHARS} printable ASCII characters");
    };
    ensure!(
        text.len() <= data_size,
        "a page of this store holds {data_size} characters"
    );
    Ok(text)
}
