//! Reading and writing the places that a step names: pages of files, and keys of tables.

use std::collections::BTreeMap;

use pageproof::{Error, PageId, ReadPages, Result, WritePages};

use super::tables::OpenTable;
use crate::check::scenario::script::fill;
use crate::check::scenario::{Page, Script, Text, Value};

pub struct Places<'a> {
    pub script: &'a Script,
    pub tables: &'a BTreeMap<Text, OpenTable>,
    pub pages: BTreeMap<&'a Page, PageId>,
}

impl Places<'_> {
    pub fn read<'p>(
        &self,
        tx: &mut dyn ReadPages,
        places: impl Iterator<Item = &'p Page>,
    ) -> Result<Vec<(Page, Value)>> {
        let identify = |data: &[u8]| self.script.identify(data);
        let read = |place: &Page| {
            let value = match self.tables.get(&place.0) {
                Some(table) => table.read(tx, place.1)?,
                None => blank_if_absent(tx.read(self.pages[place]).map(identify))?,
            };
            Ok((place.clone(), value))
        };
        places.map(read).collect()
    }

    /// Returns the pages that end up different.
    pub fn write<'p>(
        &self,
        tx: &mut dyn WritePages,
        values: impl Iterator<Item = (&'p Page, Option<&'p str>)>,
    ) -> Result<Vec<Page>> {
        let mut versions: BTreeMap<&Page, (Value, Value)> = BTreeMap::new();
        for (place, text) in values {
            if let Some(table) = self.tables.get(&place.0) {
                table.write(tx, place.1, text)?;
                continue;
            }
            let data = match tx.write(self.pages[place]) {
                Err(Error::NoSuchPage(id)) => tx.allocate_through(id).and_then(|()| tx.write(id)),
                data => data,
            }?;
            let (_, last) = (versions.entry(place)).or_insert((self.script.identify(data), None));
            fill(data, text.unwrap_or("\0"));
            *last = self.script.identify(data);
        }
        versions.retain(|_, (first, last)| first != last);
        Ok(versions.into_keys().cloned().collect())
    }

    /// What the table holds under each key that it has, or that the scenario names.
    pub fn scan(&self, tx: &mut dyn ReadPages, table: &Text) -> Result<Vec<(Page, Value)>> {
        let named = self.script.places.iter().filter(|(name, _)| name == table);
        let mut saw: BTreeMap<Page, Value> = named.map(|place| (place.clone(), None)).collect();
        for (number, text) in self.tables[table].scan(tx)? {
            saw.insert((table.clone(), number), Some(text));
        }
        Ok(saw.into_iter().collect())
    }
}

pub fn blank_if_absent(read: Result<Value>) -> Result<Value> {
    match read {
        Err(Error::NoSuchPage(_)) => Ok(None),
        read => read,
    }
}
