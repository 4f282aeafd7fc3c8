//! redb with its default durability, `Immediate`.

use std::path::Path;

use anyhow::Result;
use pageproof_stores::{Store, Write, serve};
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, TableError};

const PAIRS: TableDefinition<u64, &str> = TableDefinition::new("pairs");

struct Redb(Database);

impl Store for Redb {
    fn open(dir: &Path) -> Result<Self> {
        Ok(Self(Database::create(dir.join("store.redb"))?))
    }

    fn commit(&self, writes: Vec<Write>) -> Result<()> {
        let transaction = self.0.begin_write()?;
        for Write { key, value } in writes {
            transaction.open_table(PAIRS)?.insert(key, &*value)?;
        }
        Ok(transaction.commit()?)
    }

    fn read(&self, key: u64) -> Result<Option<String>> {
        match self.0.begin_read()?.open_table(PAIRS) {
            Err(TableError::TableDoesNotExist(_)) => Ok(None),
            table => Ok(table?.get(key)?.map(|value| value.value().to_owned())),
        }
    }
}

fn main() -> Result<()> {
    serve::<Redb>()
}
