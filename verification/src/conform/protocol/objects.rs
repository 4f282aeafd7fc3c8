//! The object cache's requests, answered by the real cache on top of the open store.

use std::time::Duration;

use anyhow::{Context, bail};
use pageproof::objects::{Flags, ObjectCache};
use serde_json::{Value, json};

pub const PREFIX: &str = "object-";

pub fn answer(cache: &ObjectCache, verb: &str, request: &Value) -> anyhow::Result<Value> {
    let text = |field: &str| {
        let text = request[field].as_str().map(str::as_bytes);
        text.with_context(|| format!("{PREFIX}{verb} needs a string {field:?}"))
    };
    match verb {
        "write" => cache.write(text("key")?, text("value")?, flags(request)?)?,
        "append" => cache.append(text("key")?, text("value")?, flags(request)?)?,
        "remove" => cache.remove(text("key")?, flags(request)?)?,
        "sync" => cache.sync()?,
        "lifecheck" => cache.lifecheck()?,
        "compress" => cache.compress(),
        "read" => {
            let bytes = cache.read(text("key")?, flags(request)?)?;
            let value = bytes.as_deref().map(str::from_utf8).transpose();
            return Ok(json!({"value": value.context("the object holds no text")?}));
        }
        "lookup" => {
            let found = cache.lookup(text("key")?)?.map(|found| {
                let (timestamp, version) = (found.stamp.timestamp, found.stamp.version);
                json!({
                    "size": found.size, "location": found.location,
                    "timestamp": timestamp, "version": version,
                })
            });
            return Ok(json!({"found": found}));
        }
        "stats" => {
            let s = cache.stats();
            return Ok(json!({
                "hits": s.hits, "misses": s.misses, "evictions": s.evictions,
                "write_backs": s.write_backs, "compressions": s.compressions,
                "objects": s.objects, "dirty_objects": s.dirty_objects, "bytes": s.bytes,
            }));
        }
        _ => bail!("unknown op {PREFIX}{verb:.40}"),
    }
    Ok(json!({"ok": true}))
}

fn flags(request: &Value) -> anyhow::Result<Flags> {
    let given = |field: &str| Some(&request[field]).filter(|value| !value.is_null());
    let number = |field: &str| {
        let complaint = || format!("{field:?} is a whole number");
        let number = given(field).map(|value| value.as_u64().with_context(complaint));
        number.transpose()
    };
    let mode = given("mode").map(|mode| mode.as_str().unwrap_or_default());
    let mode = mode.map(|mode| mode.to_lowercase().replace('_', "-"));
    let flags = match mode.as_deref() {
        None | Some("cache") => Flags::CACHE,
        Some("cache-only") => Flags::CACHE_ONLY,
        Some("nocache") => Flags::NOCACHE,
        Some(_) => bail!("\"mode\" is \"cache\", \"cache-only\" or \"nocache\""),
    };
    let lifetime = number("lifetime")?.map_or(Duration::MAX, Duration::from_millis);
    let version = number("version")?.unwrap_or(0);
    Ok(flags.version(version).lifetime(lifetime))
}
