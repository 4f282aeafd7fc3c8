//! Moves money between accounts from several threads, one account a page.
//!
//! ```text
//! cargo run --example bank -- /tmp/bank
//! ```
//!
//! Kill it at any moment and run it again: the store recovers, and the total is the same.

use std::{env, thread};

use pageproof::{FileId, PageId, Result, Store, Transaction};

const ACCOUNTS: u64 = 16;
const TELLERS: u64 = 4;
const TRANSFERS_PER_TELLER: u64 = 250;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = env::args_os().nth(1).ok_or("usage: bank DIR")?;
    let store = Store::open(dir)?;
    let accounts = store.open_file("accounts")?;
    // A new page is all zeros, so every account starts with a balance of 0.
    store.transact(|tx| tx.allocate_through(accounts.page(ACCOUNTS - 1)))?;
    println!("records replayed: {}", store.stats().recovered_records);

    thread::scope(|scope| {
        let store = &store;
        let start = |teller| scope.spawn(move || work(store, accounts, teller));
        let tellers: Vec<_> = (1..=TELLERS).map(start).collect();
        (tellers.into_iter()).try_for_each(|teller| teller.join().expect("a teller panicked"))
    })?;

    let total: i64 =
        store.transact(|tx| (0..ACCOUNTS).map(|n| balance(tx, accounts.page(n))).sum())?;
    println!("total of all balances: {total}");
    assert_eq!(total, 0);
    Ok(store.close()?)
}

fn work(store: &Store, accounts: FileId, teller: u64) -> Result<()> {
    for turn in 0..TRANSFERS_PER_TELLER {
        let [from, to] = [turn, turn * teller + 1].map(|n| accounts.page(n % ACCOUNTS));
        // Two tellers may want the same pages in opposite orders. One gives way, and `transact`
        // runs its closure again.
        store.transact(|tx| {
            add(tx, from, -10)?;
            add(tx, to, 10)
        })?;
    }
    Ok(())
}

fn balance(tx: &mut Transaction, account: PageId) -> Result<i64> {
    let bytes = tx
        .read(account)?
        .first_chunk()
        .expect("a page has 32 bytes or more");
    Ok(i64::from_le_bytes(*bytes))
}

fn add(tx: &mut Transaction, account: PageId, amount: i64) -> Result<()> {
    let new = balance(tx, account)? + amount;
    tx.write(account)?[..8].copy_from_slice(&new.to_le_bytes());
    Ok(())
}
