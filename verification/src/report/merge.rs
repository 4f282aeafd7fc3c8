//! Joining the reports of all shards of one run.

use std::collections::BTreeMap;

use anyhow::{bail, ensure};

use super::{CheckResult, Report, ShardOfRun, Status};

/// The bounds that count work, and so add up over the parts of a search.
const COUNTS: [&str; 4] = ["crash_points", "exhausted_points", "faults", "damages"];

/// Each report comes with its name, for errors.
pub fn merge(reports: Vec<(String, Report)>) -> anyhow::Result<Report> {
    let mut shards: BTreeMap<u64, (String, ShardOfRun, Vec<CheckResult>)> = BTreeMap::new();
    for (name, Report { shard, results, .. }) in reports {
        let Some(shard) = shard else {
            bail!("{name} is not the report of a shard; make it with `--shard K/N --json`");
        };
        let (part, found) = (shard.part, results.len());
        ensure!(
            found == shard.results,
            "{name} has {found} results, but was written with {}",
            shard.results
        );
        if let Some((other_name, other, _)) = shards.values().next() {
            let describe =
                |shard: &ShardOfRun| format!("`{}` in {} shards", shard.run, shard.part.count);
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
    let count = shards
        .values()
        .next()
        .map_or(0, |(_, shard, _)| shard.part.count);
    let missing: Vec<String> = (1..=count)
        .filter(|k| !shards.contains_key(k))
        .map(|k| format!("{k}/{count}"))
        .collect();
    ensure!(
        missing.is_empty(),
        "the report is missing for shard {}",
        missing.join(", ")
    );

    let mut searches: BTreeMap<(String, String), Vec<CheckResult>> = BTreeMap::new();
    for result in shards.into_values().flat_map(|(.., results)| results) {
        searches
            .entry((result.name.clone(), result.method().to_owned()))
            .or_default()
            .push(result);
    }
    Ok(Report::new(searches.into_values().map(join).collect()))
}

/// The parts of one search claim no more than the weakest of them.
fn join(mut parts: Vec<CheckResult>) -> CheckResult {
    parts.sort_by_key(|part| {
        (
            part.status.is_failure(),
            part.status == Status::Inconclusive,
            part.status,
        )
    });
    let mut whole = parts.pop().expect("a search has a part");
    for part in parts {
        whole.executions = whole.executions.saturating_add(part.executions);
        whole.crash_images = whole.crash_images.saturating_add(part.crash_images);
        whole.seconds += part.seconds;
        whole.covered.extend(part.covered);
        whole.bounds.retain(
            |name, bound| match (bound.as_u64(), part.bounds.get(name)) {
                (Some(count), Some(more)) if COUNTS.contains(&&**name) => {
                    *bound = count.saturating_add(more.as_u64().unwrap_or(0)).into();
                    true
                }
                (_, other) => other == Some(bound),
            },
        );
    }
    let required = whole.extra.remove("requires").unwrap_or_default();
    let mut marks = required
        .as_array()
        .into_iter()
        .flatten()
        .flat_map(|mark| mark.as_str());
    if let Some(mark) = marks
        .find(|&mark| !whole.covered.contains(mark))
        .filter(|_| whole.has_passed())
    {
        whole.status = Status::Inconclusive;
        whole.message = Some(format!(
            "no shard reached `{mark}`, which the scenario requires"
        ));
    }
    whole
}
