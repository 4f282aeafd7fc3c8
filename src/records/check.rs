//! The integrity check of clusters and their indexes.

use std::collections::BTreeMap;
use std::mem;

use super::catalog::{Catalog, NEXT_POSITION};
use super::fault::{Fault, Outcome, reading, require};
use super::position_map::Entry;
use super::{Cluster, Index};
use crate::error::split_off_damage;
use crate::platform::Platform;
use crate::{Damage, FileId, Inspection, ReadPages, Result};

/// Checks every cluster of a store that is not open: that its position map agrees with its data,
/// that each index is in order and reaches all of its pages, and that each index agrees with the
/// records. Returns the first damage in each cluster or index. An index that awaits its rebuild is
/// skipped.
///
/// ```
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let dir = tempfile::tempdir()?;
/// # pageproof::Store::open(&dir)?.close()?;
/// let mut store = pageproof::Options::new().inspect(&dir)?;
/// assert_eq!(pageproof::records::check(&mut store)?, []);
/// # Ok(()) }
/// ```
pub fn check<P: Platform>(store: &mut Inspection<P>) -> Result<Vec<Damage>> {
    let files = store.files().into_iter().collect();
    check_clusters(store, &files)
}

fn check_clusters(tx: &mut dyn ReadPages, files: &BTreeMap<String, FileId>) -> Result<Vec<Damage>> {
    let clusters = files.iter().filter_map(|(name, &data)| {
        let name = name.strip_suffix(".pcl")?;
        Some(Cluster::of(name, data, *files.get(&format!("{name}.cpm"))?))
    });
    let mut found = Vec::new();
    for cluster in clusters {
        let definitions = reading(tx, |tx| match Catalog::read(tx, cluster.heap.header)? {
            Some(catalog) if !catalog.is_unfinished => {
                check_records(tx, &cluster).map(|()| catalog.indexes)
            }
            _ => Ok(Vec::new()),
        });
        let definitions = split_off_damage(definitions)?.map_err(|damage| found.push(damage));
        for definition in definitions.unwrap_or_default() {
            let file = |name: &str| {
                files
                    .get(name)
                    .copied()
                    .ok_or_else(|| cluster.lacks(tx, name))
            };
            let index = Index::new(cluster.name(), definition, file);
            let checked = index.and_then(|index| check_index(tx, &cluster, &index));
            found.extend(split_off_damage(checked)?.err());
        }
    }
    Ok(found)
}

/// Each chunk belongs to exactly one record, and no entry lies past the next position.
fn check_records(tx: &mut dyn ReadPages, cluster: &Cluster) -> Outcome<()> {
    let (data, mut unclaimed) = (cluster.heap.header.id.file(), cluster.heap.check(tx)?);
    let next = NEXT_POSITION.get(cluster.heap.header.read(tx)?);
    for position in 0..next.max(cluster.map.capacity(tx)?) {
        let entry = cluster.entry(tx, position)?;
        let is_counted = position < next || entry == Entry::Unused;
        require(
            is_counted,
            cluster.map.page_of(tx, position),
            "it has an entry past the last position",
        )?;
        if let Entry::Record(first) = entry {
            cluster.heap.walk(tx, first, |chunk, _| {
                let slots = unclaimed.get_mut(chunk.page as usize);
                let is_first_claim =
                    slots.is_some_and(|slots| mem::take(&mut slots[chunk.slot as usize]));
                require(
                    is_first_claim,
                    data.page(chunk.page),
                    "a chunk is in two records, or past the last page",
                )
            })?;
        }
    }
    match unclaimed.iter().position(|slots| slots.contains(&true)) {
        Some(page) => Err(Fault::Broken(
            data.page(page as u64),
            "a chunk belongs to no record",
        )),
        None => Ok(()),
    }
}

/// Every record is listed under its key, and the index lists no more than that.
fn check_index(tx: &mut dyn ReadPages, cluster: &Cluster, index: &Index) -> Result<()> {
    if reading(tx, |tx| index.needs_rebuild(tx))? {
        return Ok(());
    }
    let (listed, mut keyed) = (reading(tx, |tx| index.check(tx))?, 0);
    let mut records = cluster.scan();
    while let Some((id, record)) = records.next(tx)? {
        if let Some(key) = index.key_of(&record) {
            keyed += 1;
            if !reading(tx, |tx| index.contains(tx, key, id))? {
                return Err(tx.damaged(index.header().id, &format!("the index lacks {id}")));
            }
        }
    }
    if listed != keyed {
        let problem = format!("the index lists {listed} records, and {keyed} have a key");
        return Err(tx.damaged(index.header().id, &problem));
    }
    Ok(())
}
