//! The store half of the protocol, answered by the real stack on real files.
//!
//! Key `k` is page `k` of one file, and a value is the page's bytes up to the first zero.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail, ensure};
use pageproof::objects::{ObjectCache, ObjectOptions, StoreBackend};
use pageproof::{Error, FileId, Options, Store};
use serde_json::{Value, json};

use crate::check::{Config, OBJECT_CLUSTER};

const FILE_NAME: &str = "data";
const NOT_OPEN: &str = "no store is open; send \"open\" first";
const MAX_KEY: u64 = 1023;
const MAX_VALUE_CHARS: usize = 3000;

#[derive(Default)]
pub struct StoreServer {
    open: Option<Open>,
    /// If set, every store opens here with a small log, whatever the request says.
    pub scratch: Option<PathBuf>,
}

struct Open {
    /// Opened by the first object request, so that a client who uses only pages never has the
    /// files of an object cache created in its store.
    objects: Option<ObjectCache>,
    object_options: ObjectOptions,
    store: Arc<Store>,
    file: FileId,
}

impl StoreServer {
    pub fn open(&mut self, request: &Value) -> anyhow::Result<Value> {
        ensure!(self.open.is_none(), "a store is open; close it first");
        let dir = request["dir"].as_str().map(Path::new);
        let dir = dir.context("open needs a string \"dir\"")?;
        let config = config(request)?;
        let options = options(&config, request, dir)?;
        let object_options = config.given_object_options();
        object_options.validate()?;
        let store = if let Some(scratch) = &self.scratch {
            options.log_dir(scratch).segment_bytes(4096).open(scratch)?
        } else {
            let shown = dir.display();
            ensure!(dir.is_dir(), "{shown} is not an existing directory");
            options.open(dir)?
        };
        let file = store.open_file(FILE_NAME)?;
        self.open = Some(Open {
            objects: None,
            object_options,
            store: Arc::new(store),
            file,
        });
        Ok(json!({"ok": true}))
    }

    pub fn commit(&mut self, request: &Value) -> anyhow::Result<Value> {
        let Open { store, file, .. } = self.open.as_ref().context(NOT_OPEN)?;
        let writes = request["writes"].as_array();
        let writes = writes.context("commit needs a list \"writes\"")?;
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
        let Open { store, file, .. } = self.open.as_ref().context(NOT_OPEN)?;
        let mut tx = store.begin_read()?;
        let data = match tx.read(file.page(key(request)?)) {
            Err(Error::NoSuchPage(_)) => &[],
            read => read?,
        };
        let bytes = data.split(|&byte| byte == 0).next().unwrap_or_default();
        let text = str::from_utf8(bytes).context("the page holds no text")?;
        Ok(json!({"value": (!text.is_empty()).then_some(text)}))
    }

    pub fn metrics(&self) -> anyhow::Result<Value> {
        let Open { store, .. } = self.open.as_ref().context(NOT_OPEN)?;
        Ok(json!({"metrics": store.stats().prometheus().to_string()}))
    }

    pub fn close(&mut self) -> anyhow::Result<Value> {
        let open = self.open.take().context("no store is open")?;
        let written_back = open.objects.map_or(Ok(()), ObjectCache::close);
        let store = Arc::into_inner(open.store).expect("the backend is gone");
        store.close().and(written_back)?;
        Ok(json!({"ok": true}))
    }

    pub fn objects(&mut self) -> anyhow::Result<&ObjectCache> {
        let open = self.open.as_mut().context(NOT_OPEN)?;
        let cache = match open.objects.take() {
            Some(cache) => cache,
            None => {
                let backend = StoreBackend::open(&mut open.store, OBJECT_CLUSTER)?;
                open.object_options.open(Arc::new(backend))?
            }
        };
        Ok(open.objects.insert(cache))
    }
}

/// The config keys may stand in the request itself, or in an object "config" in it.
fn config(request: &Value) -> anyhow::Result<Config> {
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
    Ok(config)
}

fn options(config: &Config, request: &Value, dir: &Path) -> anyhow::Result<Options> {
    let options = config.given_options();
    Ok(match setting(request, "log-dir").map(Value::as_str) {
        None | Some(Some("same")) => options,
        Some(Some("apart")) => options.log_dir(dir.join("log")),
        Some(log_dir) => options.log_dir(log_dir.context("log-dir is a path")?),
    })
}

fn setting<'a>(request: &'a Value, key: &str) -> Option<&'a Value> {
    let underscored = key.replace('-', "_");
    let find = |object: &'a Value| object.get(key).or(object.get(&underscored));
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
