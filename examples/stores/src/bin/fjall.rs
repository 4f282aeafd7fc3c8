//! fjall, with each batch persisted by `PersistMode::SyncAll`.

use std::path::Path;

use anyhow::Result;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};
use pageproof_stores::{Store, Write, serve};

struct Fjall {
    pairs: Keyspace,
    database: Database,
}

impl Store for Fjall {
    fn open(dir: &Path) -> Result<Self> {
        let database = Database::builder(dir).open()?;
        let pairs = database.keyspace("pairs", KeyspaceCreateOptions::default)?;
        Ok(Self { pairs, database })
    }

    fn commit(&self, writes: Vec<Write>) -> Result<()> {
        let mut batch = self.database.batch().durability(Some(PersistMode::SyncAll));
        for Write { key, value } in writes {
            batch.insert(&self.pairs, key.to_be_bytes(), value);
        }
        Ok(batch.commit()?)
    }

    fn read(&self, key: u64) -> Result<Option<String>> {
        let value = self.pairs.get(key.to_be_bytes())?;
        Ok(value.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()))
    }
}

fn main() -> Result<()> {
    serve::<Fjall>()
}
