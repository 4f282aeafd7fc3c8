//! The version that each of our JSON files states.

use anyhow::ensure;
use serde_json::Value;

pub fn require_version(document: &Value, known: u32) -> anyhow::Result<()> {
    let version = &document["version"];
    ensure!(
        *version == known,
        "it has version {version}, and this pageproof reads version {known}"
    );
    Ok(())
}
