//! A transaction a hundred times the size of the cache, and a connection that reads its pages.
//!
//! ```text
//! cargo run --example pool -- /tmp/pool
//! ```

use std::env;

use pageproof::policy::PagePolicy;
use pageproof::{Error, Options};

const CACHE_PAGES: u64 = 64;
const FILE_PAGES: u64 = 100 * CACHE_PAGES;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = env::args_os().nth(1).ok_or("usage: pool DIR")?;
    let store = Options::new()
        .pages(CACHE_PAGES)
        .max_pages(CACHE_PAGES)
        .policy(PagePolicy::PriorityLru)
        .max_size(32 << 20)
        .open(dir)?;
    let file = store.open_file("numbers")?;
    store.set_priority(file, 2)?;
    let mut connection = store.connect()?;

    // Changed pages are offloaded as the cache fills, and all of them commit together.
    connection.transact(|tx| {
        tx.allocate_through(file.page(FILE_PAGES - 1))?;
        for number in 0..FILE_PAGES {
            tx.write(file.page(number))?[0] = number as u8;
        }
        Ok(())
    })?;
    println!("pages offloaded: {}", store.stats().offloaded_pages);
    assert_eq!(connection.read(file.page(42), |bytes| bytes[0])?, 42);

    // Pages that are only read stay in memory, so this one ends in the red zone.
    let read_all = connection
        .transact(|tx| (0..FILE_PAGES).try_for_each(|number| tx.read(file.page(number)).map(drop)));
    assert!(matches!(read_all, Err(Error::OutOfMemory(_))));
    println!("reading them all at once: {}", read_all.unwrap_err());

    let double = connection.transact(|tx| tx.allocate_through(file.page(2 * FILE_PAGES)));
    println!("doubling the file: {}", double.unwrap_err());

    drop(connection);
    Ok(store.close()?)
}
