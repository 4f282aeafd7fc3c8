//! The `lru` crate behind the cache protocol.
//!
//!     cargo build --example lru_peer
//!     pageproof conform cache --policy lru -- target/debug/examples/lru_peer

use std::error::Error;
use std::io;

use lru::LruCache;
use serde_json::{Value, from_value, json};

fn main() -> Result<(), Box<dyn Error>> {
    let mut cache = LruCache::<u64, ()>::unbounded();
    for line in io::stdin().lines() {
        let request: Value = serde_json::from_str(&line?)?;
        let reply = match (request["op"].as_str(), request["key"].as_u64()) {
            (Some("init"), _) => {
                cache = LruCache::new(from_value(request["capacity"].clone())?);
                json!({"ok": true, "ops": ["remove"]})
            }
            (Some("access"), Some(key)) if cache.get(&key).is_some() => json!({"hit": true}),
            (Some("access"), Some(key)) => {
                let evicted = cache.push(key, ()).map(|(victim, ())| victim);
                json!({"hit": false, "evicted": evicted.as_slice()})
            }
            (Some("remove"), Some(key)) => json!({"ok": true, "found": cache.pop(&key).is_some()}),
            _ => json!({"error": "unknown request"}),
        };
        println!("{reply}");
    }
    Ok(())
}
