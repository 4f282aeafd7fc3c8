//! Joining the reports of all shards of one run.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{bail, ensure};
use pageproof_engine::report::{CheckResult, Report, Shard, ShardOfRun, Status};
use pageproof_engine::support::text::plural;
use serde_json::Value;

/// The bounds that count work, and so add up over the parts of a search.
const COUNTS: [&str; 6] = [
    "crash_points",
    "exhausted_points",
    "untried_points",
    "faults",
    "untried_faults",
    "damages",
];

/// Each report comes with its name, for errors.
pub fn merge(reports: Vec<(String, Report)>) -> anyhow::Result<Report> {
    let mut shards: BTreeMap<u64, (String, ShardOfRun, Vec<CheckResult>)> = BTreeMap::new();
    for (name, Report { shard, results, .. }) in reports {
        let Some(shard) = shard else {
            bail!("{name} is not the report of a shard; make it with `--shard K/N --json`");
        };
        let (part, found, written) = (shard.part, results.len(), shard.results);
        ensure!(
            found == written,
            "{name} has {found} result{}, but was written with {written}",
            plural(found as u64)
        );
        if let Some((other_name, other, _)) = shards.values().next() {
            let describe = |ShardOfRun { run, part, .. }: &ShardOfRun| {
                format!("`{run}` in {} shard{}", part.count, plural(part.count))
            };
            let (this, that) = (describe(&shard), describe(other));
            ensure!(
                this == that,
                "the shards do not match: {name} is of {this}, but {other_name} is of {that}"
            );
            ensure!(
                shard.build == other.build,
                "the shards do not match: {name} and {other_name} are of different builds"
            );
        }
        if let Some((twin, ..)) = shards.insert(part.index, (name.clone(), shard, results)) {
            bail!("shard {part} is repeated: in {twin} and in {name}");
        }
    }
    let count = (shards.values().next()).map_or(0, |(_, shard, _)| shard.part.count);
    let missing = (1..=count).filter(|k| !shards.contains_key(k));
    let missing = Vec::from_iter(missing.map(|k| format!("{k}/{count}"))).join(", ");
    ensure!(
        missing.is_empty(),
        "the report is missing for shard {missing}"
    );

    let mut searches: BTreeMap<(String, String), Vec<CheckResult>> = BTreeMap::new();
    for result in shards.into_values().flat_map(|(.., results)| results) {
        let key = (result.name.clone(), result.method().to_owned());
        searches.entry(key).or_default().push(result);
    }
    Ok(Report::new(searches.into_values().map(join).collect()))
}

/// Joins the parts of one search, given in the order of their shards. The whole takes the status of
/// its weakest part.
fn join(parts: Vec<CheckResult>) -> CheckResult {
    let weakness = |part: &&CheckResult| {
        let (status, has_message) = (part.status, part.message.is_some());
        let is_inconclusive = status == Status::Inconclusive;
        (status.is_failure(), is_inconclusive, status, has_message)
    };
    let weakest = parts.iter().max_by_key(weakness);
    let mut whole = weakest.expect("a search has a part").clone();
    let total =
        |count: fn(&CheckResult) -> u64| parts.iter().map(count).fold(0, u64::saturating_add);
    whole.executions = total(|part| part.executions);
    whole.crash_images = total(|part| part.crash_images);
    whole.seconds = parts.iter().map(|part| part.seconds).sum();
    whole.covered = parts.iter().flat_map(|part| part.covered.clone()).collect();
    if parts.len() > 1 && !whole.status.is_failure() {
        let names: BTreeSet<&String> = parts.iter().flat_map(|part| part.bounds.keys()).collect();
        let joined = names.into_iter().filter_map(|name| {
            let values: Vec<_> = parts.iter().map(|part| part.bounds.get(name)).collect();
            Some((name.clone(), join_bound(name, &values)?))
        });
        whole.bounds = joined.collect();
    }
    let required = whole.extra.remove("requires").unwrap_or_default();
    whole.extra.remove("without_effect");
    if let Some(gap) = gap(&whole, &parts, &required).filter(|_| whole.has_passed()) {
        (whole.status, whole.message) = (Status::Inconclusive, Some(gap));
    }
    whole
}

/// The value of a bound for the whole search, given each part's. Counts add up, and a depth is the
/// least that any part reached. Any other bound is listed part by part, which claims nothing new.
fn join_bound(name: &str, values: &[Option<&Value>]) -> Option<Value> {
    let numbers = || values.iter().map(|&value| value?.as_u64());
    let least = || numbers().flatten().min().map(Value::from);
    let of_all: Option<Vec<u64>> = numbers().collect();
    match (name, of_all) {
        (_, Some(counts)) if COUNTS.contains(&name) => {
            Some(counts.into_iter().fold(0, u64::saturating_add).into())
        }
        ("preemptions" | "crashes_deep", Some(_)) | ("unfinished_preemptions", _) => least(),
        // A part without `preemptions` finished no bound at all, so the whole cannot claim one.
        ("preemptions", None) | ("part", _) => None,
        ("seed", _) if values.iter().flatten().all(|&seed| Some(seed) == values[0]) => {
            values[0].cloned()
        }
        _ => Some(values.iter().map(|value| value.cloned()).collect()),
    }
}

/// Why the whole search is inconclusive even though each part passed, if it is.
fn gap(whole: &CheckResult, parts: &[CheckResult], required: &Value) -> Option<String> {
    let share = |part: &CheckResult| part.bounds.get("part")?.as_str()?.parse::<Shard>().ok();
    if let Some(Shard { count, .. }) = parts.iter().find_map(share)
        && count != parts.len() as u64
    {
        let run = parts.len();
        let were = if run == 1 { "was" } else { "were" };
        return Some(format!("only {run} of its {count} parts {were} run"));
    }
    let missed_by_all =
        |name: &&str| (parts.iter()).all(|part| without_effect(part).any(|own| own == *name));
    if let Some(name) = without_effect(&parts[0]).find(missed_by_all) {
        return Some(format!("{name} took effect in no execution of any shard"));
    }
    let mut marks = required.as_array()?.iter().flat_map(Value::as_str);
    let missed = marks.find(|&mark| !whole.covered.contains(mark))?;
    Some(format!(
        "no shard reached `{missed}`, which the scenario requires"
    ))
}

/// The scenario's faults and damage that this part has never seen take effect.
fn without_effect(part: &CheckResult) -> impl Iterator<Item = &str> {
    let names = part.extra.get("without_effect").and_then(Value::as_array);
    names.into_iter().flatten().flat_map(Value::as_str)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn joined(parts: &[(Status, Value)]) -> (Status, Value) {
        let part = |(status, bounds): &(Status, Value)| CheckResult {
            status: *status,
            bounds: serde_json::from_value(bounds.clone()).unwrap(),
            ..CheckResult::new("search", "crash")
        };
        let whole = join(parts.iter().map(part).collect());
        (whole.status, json!(whole.bounds))
    }

    #[test]
    fn each_bound_is_what_all_parts_have_earned() {
        for (name, first, second, whole) in [
            ("untried_points", json!(5), json!(7), json!(12)),
            ("untried_faults", json!(5), json!(5), json!(10)),
            ("untried_faults", json!(5), json!(null), json!([5, null])),
            ("preemptions", json!(2), json!(1), json!(1)),
            ("preemptions", json!(2), json!(null), json!(null)),
            ("unfinished_preemptions", json!(null), json!(3), json!(3)),
            ("crashes_deep", json!(2), json!(3), json!(2)),
            ("seed", json!(4), json!(4), json!(4)),
            ("added_later", json!(5), json!(5), json!([5, 5])),
            ("added_later", json!(null), json!("x"), json!([null, "x"])),
        ] {
            let part = |value: &Value| match value {
                Value::Null => (Status::Sampled, json!({})),
                _ => (Status::Sampled, json!({ name: value })),
            };
            let (_, bounds) = joined(&[part(&first), part(&second)]);
            assert_eq!(bounds[name], whole, "{name} of {first} and {second}");
        }
    }

    #[test]
    fn the_status_is_that_of_the_weakest_part_in_any_order() {
        use Status::{Exhausted, Failed, Inconclusive, Sampled};
        let strongest_first = [Exhausted, Sampled, Inconclusive, Failed];
        for (index, &strong) in strongest_first.iter().enumerate() {
            for &weak in &strongest_first[index..] {
                for order in [[strong, weak], [weak, strong]] {
                    assert_eq!(joined(&order.map(|status| (status, json!({})))).0, weak);
                }
            }
        }
    }

    #[test]
    fn each_fault_must_take_effect_in_some_part() {
        let part = |without_effect: &[&str]| CheckResult {
            status: Status::Sampled,
            extra: [("without_effect".into(), without_effect.into())].into(),
            ..CheckResult::new("search", "shuttle")
        };
        assert!(join(vec![part(&["a"]), part(&["b"])]).has_passed());
        let whole = join(vec![part(&["a", "b"]), part(&["b"])]);
        assert_eq!(whole.status, Status::Inconclusive);
        assert!(whole.message.unwrap().starts_with("b took effect in no"));
    }

    #[test]
    fn a_search_that_lacks_a_part_has_not_passed() {
        let part = |share: &str| (Status::Exhausted, json!({ "part": share }));
        assert_eq!(joined(&[part("1/2"), part("2/2")]).0, Status::Exhausted);
        assert_eq!(joined(&[part("1/3"), part("3/3")]).0, Status::Inconclusive);
    }
}
