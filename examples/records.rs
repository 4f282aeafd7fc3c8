//! Rivers in a cluster, found by name and by continent, and then compacted.
//!
//! ```text
//! cargo run --example records -- /tmp/records
//! ```

use std::env;

use pageproof::Store;
use pageproof::records::{Cluster, Durability, IndexOptions, Key};

const RIVERS: [&str; 5] = [
    "Nile,Africa",
    "Styx,none",
    "Danube,Europe",
    "Congo,Africa",
    "Mekong,Asia",
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = env::args_os().nth(1).ok_or("usage: records DIR")?;
    let mut store = Store::open(dir)?;
    for left_by_last_run in ["rivers", "compact"] {
        Cluster::destroy(&mut store, left_by_last_run)?;
    }

    let mut rivers = Cluster::open(&store, "rivers")?;
    let names = IndexOptions::tree(field(0)).unique();
    let continents = IndexOptions::hash(field(1)).durability(Durability::RollbackOnly);
    let by_name = rivers.add_index(&mut store, "name", names)?;
    let by_continent = rivers.add_index(&mut store, "continent", continents)?;

    store.transact(|tx| {
        for river in RIVERS {
            rivers.create(tx, river.as_bytes())?;
        }
        let styx = by_name.get(tx, b"Styx")?[0];
        rivers.delete(tx, styx)
    })?;

    let mut tx = store.begin_read()?;
    println!("in Africa: {:?}", by_continent.get(&mut tx, b"Africa")?);
    let mut cursor = by_name.range(&b"D"[..]..&b"N"[..])?;
    while let Some((name, id)) = cursor.next(&mut tx)? {
        println!("from D to M: {} is {id}", str::from_utf8(&name)?);
    }
    drop(tx);

    let mut export = Vec::new();
    Cluster::export(&mut store, "rivers", &mut export)?;
    let (_, ids) = Cluster::import(&mut store, "compact", &export[..])?;
    for (old, new) in ids.iter().filter(|(old, new)| old != new) {
        println!("{old} is now {new}");
    }
    Ok(store.close()?)
}

fn field(number: u16) -> Key {
    let separator = b',';
    Key::Field { separator, number }
}
