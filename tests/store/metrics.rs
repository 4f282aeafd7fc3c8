//! The counters in Prometheus text format. Dashboards depend on these names.

use std::collections::BTreeSet;

use pageproof::policy::PagePolicy;

use crate::pages::{DIR, bytes_of, fill, small, with_three_pages};

#[test]
fn every_counter_appears_under_its_name_and_type() {
    let (platform, _store, file) = with_three_pages(&small());
    let store = small()
        .pages(10)
        .open_on(platform.after_kill(), DIR)
        .unwrap();
    (0..9).for_each(|page| fill(&store, file, [page], 2).unwrap());
    store.checkpoint().unwrap();
    fill(&store, file, 7..9, 3).unwrap();
    assert_eq!(bytes_of(&store, file).unwrap().len(), 9);

    let text = store.stats().prometheus().to_string();
    assert_eq!(text, include_str!("metrics.txt"));
}

#[test]
fn no_policy_gives_two_samples_the_same_labels() {
    for policy in [
        PagePolicy::TwoQ,
        PagePolicy::PriorityLru,
        PagePolicy::PriorityClock,
    ] {
        let (_, store, _) = with_three_pages(&small().policy(policy));
        let text = store.stats().prometheus().to_string();
        let mut series = BTreeSet::new();
        for line in text.lines().filter(|line| !line.starts_with('#')) {
            assert!(series.insert(line.rsplit_once(' ').unwrap().0), "{line}");
        }
    }
}
