//! SIGKILL at moments that a seed and the scheduler choose: in commits, flushes, checkpoints,
//! creation and recovery.

use std::collections::BTreeMap;
use std::thread;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::json;
use tempfile::tempdir;

use crate::server::{Server, commit, open};

const KEYS: u64 = 12;

#[test]
fn sigkill_loses_nothing_that_was_acknowledged() {
    let (dir, mut random) = (tempdir().unwrap(), Pcg64::seed_from_u64(1));
    let mut stored = BTreeMap::new();
    for round in 0..40 {
        let mut server = Server::start();
        // Wait for a reply, so that the random delay below is spent opening the store and not
        // starting the process.
        server.ask(&json!({}));
        server.send(open(dir.path()).to_string().as_bytes());

        // What the store holds after each commit. The requests all fit in the pipe, so sending them
        // never waits for the server.
        let mut history = vec![stored];
        for number in 0..12 {
            let value = format!("{round}.{number} ").repeat(random.random_range(1..150));
            let writes = [(); 3].map(|()| (random.random_range(0..KEYS), &*value));
            server.send(commit(&writes).to_string().as_bytes());
            let mut next = history[number].clone();
            next.extend(writes.map(|(key, value)| (key, value.to_owned())));
            history.push(next);
        }
        let awaited = if round % 4 == 0 {
            0
        } else {
            random.random_range(1..12)
        };
        let mut replies: Vec<_> = (0..awaited).map(|_| server.reply().unwrap()).collect();
        thread::sleep(Duration::from_micros(random.random_range(0..2000)));
        server.kill();
        replies.extend(std::iter::from_fn(|| server.reply()));
        for reply in &replies {
            assert_eq!(reply["ok"], true, "{reply}");
        }

        // The reader is killed too, so the next opening is a recovery.
        let mut reader = Server::on(dir.path());
        stored = (0..KEYS)
            .filter_map(|key| Some((key, reader.read(key)?)))
            .collect();
        let acknowledged = replies.len().saturating_sub(1);
        let mut allowed = history[acknowledged..].iter().take(2);
        assert!(allowed.any(|state| *state == stored), "round {round}");
    }
}
