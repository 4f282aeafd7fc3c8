//! Cases worked out on paper, so that a policy and its twin cannot be wrong together.

use std::sync::Arc;

use pageproof::policy::{Access, Kind, PagePolicy, Policy, Request};
use pageproof_model::policy::{Cache, Outcome};

/// A policy and its twin, which must give the same answers.
struct Twins {
    policy: Box<dyn Policy<u64>>,
    model: Cache,
}

impl Twins {
    fn new(name: &str, capacity: u64) -> Self {
        Self {
            policy: name.parse::<Kind>().unwrap().build(capacity),
            model: Cache::new(name, capacity).unwrap(),
        }
    }

    fn request(&mut self, request: Request<u64>) -> (Access, Vec<u64>) {
        let mut evicted = Vec::new();
        let access = self.policy.access(request, &mut evicted);
        let step = self
            .model
            .access(request.key, request.size, request.priority);
        assert_eq!(access == Access::Hit, step.outcome == Outcome::Hit);
        assert_eq!(evicted, step.evicted);
        (access, evicted)
    }

    fn sized(&mut self, key: u64, size: u64) -> (Access, Vec<u64>) {
        self.request(Request::new(key).with_size(size))
    }

    /// Returns the number of hits.
    fn read(&mut self, keys: impl IntoIterator<Item = u64>) -> usize {
        let hit = |key: &u64| self.sized(*key, 1).0 == Access::Hit;
        keys.into_iter().filter(hit).count()
    }

    fn pin(&mut self, key: u64) {
        assert!(self.policy.pin(&key) && self.model.pin(key));
    }

    #[track_caller]
    fn assert_is(&self, state: &str) {
        assert_eq!(self.model.to_string(), state);
    }
}

/// From OrientDB's manual, which misprints the last `am` as `[4, 3, 5]`.
#[test]
fn two_q_worked_example() {
    let mut cache = Twins::new("2q", 4);
    cache.read([0, 1, 2, 3]);
    cache.assert_is("a1in [3 2 1 0]  am []  a1out []");
    cache.read([4, 5]);
    cache.assert_is("a1in [5 4 3 2]  am []  a1out [1 0]");
    cache.read([6, 7]);
    cache.assert_is("a1in [7 6 5 4]  am []  a1out [3 2]");
    cache.read([2, 3]);
    cache.assert_is("a1in [7 6]  am [3 2]  a1out [5 4]");
    cache.read([4]);
    cache.assert_is("a1in [7]  am [4 3 2]  a1out [6 5]");
}

#[test]
fn two_q_removes_a_ghost_before_it_reclaims() {
    let mut cache = Twins::new("2q", 4);
    cache.read([0, 1, 2, 3, 4, 0, 5, 2, 1, 4]);
    assert_eq!(cache.read([5]), 1);
}

#[test]
fn two_q_turns_to_the_other_queue_and_then_gives_up() {
    let mut cache = Twins::new("2q", 4);
    cache.read([0, 1, 2, 3, 4, 0]);
    for key in [2, 3, 4] {
        cache.pin(key);
    }
    assert_eq!(cache.sized(5, 1), (Access::Admitted, vec![0]));
    cache.pin(5);
    assert_eq!(cache.sized(1, 1), (Access::AllPinned, vec![]));
    cache.assert_is("a1in [5! 4! 3! 2!]  am []  a1out [1]");
}

#[test]
fn every_policy_works_at_capacity_one() {
    for kind in Kind::all() {
        let mut cache = Twins::new(&kind.to_string(), 1);
        assert_eq!(cache.read([1, 1]), 1, "{kind}");
        cache.read([2, 2, 2]);
        assert_eq!((cache.read([2]), cache.read([1])), (1, 0), "{kind}");
    }
}

#[test]
fn slru_promotes_one_page_at_a_time_and_overflows_downward() {
    let mut cache = Twins::new("slru:1:2:3", 7);
    cache.read([0, 1, 2]);
    cache.assert_is("page0 [2 1]  page1 []  page2 []");
    cache.read([1, 2, 3, 3, 3]);
    cache.assert_is("page0 [1]  page1 [2]  page2 [3]");
}

#[test]
fn a_priority_buys_that_many_more_rounds() {
    for (policy, strangers_outlasted) in [("priority-lru", 3), ("priority-clock", 2)] {
        let mut cache = Twins::new(policy, 2);
        cache.request(Request::new(0).with_priority(2));
        let outlasted = (1..)
            .take_while(|&key| cache.sized(key, 1).1 != [0])
            .count();
        assert_eq!(outlasted, strangers_outlasted, "{policy}");
    }
}

#[test]
fn priority_clock_counts_to_five_unless_the_priority_is_higher() {
    let mut cache = Twins::new("priority-clock", 2);
    cache.read([0; 9]);
    cache.request(Request::new(1).with_priority(7));
    cache.assert_is("ring [1*8 0*5]");
}

#[test]
fn a_key_that_grows_is_counted_once() {
    let mut cache = Twins::new("lru", 10);
    for (key, size) in [(0, 3), (1, 3), (2, 4)] {
        cache.sized(key, size);
    }
    assert_eq!(cache.sized(2, 7), (Access::Hit, vec![0]));
    cache.assert_is("lru [2x7 1x3]");
}

#[test]
fn clfus_weighs_a_candidate_against_the_sum_of_its_victims() {
    // Each victim is worth 1/512. With two hits the candidate is worth 2/768: more than one, less
    // than both.
    let mut cache = Twins::new("clfus", 512);
    for (key, size) in [(0, 256), (1, 256), (2, 512)] {
        cache.sized(key, size);
    }
    assert_eq!(cache.sized(2, 512), (Access::Bypassed, vec![]));
    cache.assert_is("cached [1x256 0x256]  history [2x512*2]");
    assert_eq!(cache.sized(2, 512), (Access::Admitted, vec![0, 1]));
}

#[test]
fn clfus_gives_a_tie_to_the_candidate() {
    let mut cache = Twins::new("clfus", 2);
    cache.read([0, 0, 1, 2]);
    assert_eq!(cache.sized(2, 1), (Access::Admitted, vec![0]));
}

#[test]
fn clfus_is_untouched_by_a_scan_once_its_lists_are_full() {
    let mut cache = Twins::new("clfus", 20);
    cache.read(0..40);
    let before = cache.model.to_string();
    cache.read(100..2000);
    cache.assert_is(&before);
}

#[test]
fn clfus_adopts_a_new_working_set() {
    let mut cache = Twins::new("clfus", 100);
    cache.read((0..100).cycle().take(5000));
    let misses = 5000 - cache.read((100..200).cycle().take(5000));
    assert_eq!(misses, 450, "the figure in docs/policies.md");
    assert_eq!(cache.read(100..200), 100);
}

#[test]
fn a_long_scan_leaves_no_keys_behind() {
    for kind in Kind::all() {
        let (mut cache, token) = (kind.build(10), Arc::new(()));
        for key in 0..5000 {
            // Each key comes twice, so that CLFUS takes note of it.
            cache.access(Request::new((key / 2, token.clone())), &mut Vec::new());
        }
        let queued: usize = cache.queues().iter().map(|queue| queue.len).sum();
        assert!(queued <= 20, "{kind} has {queued} keys in its queues");
        let copies = Arc::strong_count(&token) - 1;
        assert_eq!(copies, queued, "{kind} keeps keys that are in no queue");
    }
}

#[test]
fn names_parse_back_and_mistakes_are_explained() {
    for kind in Kind::all() {
        assert_eq!(kind.to_string().to_uppercase().parse(), Ok(kind));
    }
    assert_eq!("Priority-LRU".parse(), Ok(PagePolicy::PriorityLru));
    assert_eq!(
        "arc".parse::<PagePolicy>().unwrap_err().to_string(),
        r#"unknown policy "arc": expected one of 2q, priority-clock, priority-lru"#
    );
    for bad in [
        "slru:",
        "slru:0:1",
        "slru:1:x",
        &format!("slru{}", ":1".repeat(17)),
    ] {
        assert!(
            bad.parse::<Kind>()
                .unwrap_err()
                .to_string()
                .contains("1 to 16")
        );
        assert!(Cache::new(bad, 4).is_none());
    }
}
