//! Shorthand for pages that hold one byte over and over.

use std::collections::BTreeMap;

use pageproof::platform::Platform;
use pageproof::{FileId, Options, PageId, Result, Store};

use crate::memory::Memory;

pub const DIR: &str = "/store";
pub const PAGE_SIZE: usize = 512;

/// A store that is quick to make and does nothing unasked.
pub fn small() -> Options {
    let options = Options::new().page_size(PAGE_SIZE).segment_bytes(2048);
    options.background(false)
}

/// A store in memory, with a file `data` whose three pages hold 1.
pub fn with_three_pages(options: &Options) -> (Memory, Store<Memory>, FileId) {
    let platform = Memory::default();
    let store = options.open_on(platform.clone(), DIR).unwrap();
    let file = store.open_file("data").unwrap();
    fill(&store, file, 0..3, 1).unwrap();
    (platform, store, file)
}

/// Fills the pages with `byte`, in one transaction.
pub fn fill<P: Platform>(
    store: &Store<P>,
    file: FileId,
    numbers: impl IntoIterator<Item = u64>,
    byte: u8,
) -> Result<()> {
    let mut tx = store.begin()?;
    for number in numbers {
        tx.allocate_through(file.page(number))?;
        tx.write(file.page(number))?.fill(byte);
    }
    tx.commit()
}

/// The byte that fills the page.
pub fn byte_of<P: Platform>(store: &Store<P>, page: PageId) -> Result<u8> {
    let mut tx = store.begin_read()?;
    let data = tx.read(page)?;
    assert!(data.iter().all(|&byte| byte == data[0]), "{page} is mixed");
    Ok(data[0])
}

/// The byte that fills each page of the file.
pub fn bytes_of<P: Platform>(store: &Store<P>, file: FileId) -> Result<Vec<u8>> {
    let numbers = 0..store.page_count(file)?;
    numbers.map(|n| byte_of(store, file.page(n))).collect()
}

/// The byte that fills each page of each file, by name.
pub type Contents = BTreeMap<String, Vec<u8>>;

pub fn contents<P: Platform>(store: &Store<P>) -> Result<Contents> {
    let files = store.files().into_iter();
    files
        .map(|(name, file)| Ok((name, bytes_of(store, file)?)))
        .collect()
}
