use pageproof::{Damage, Integrity, records};
use pageproof_engine::report::Exit;
use serde_json::{Value, json};

use super::store_args::{StoreArgs, damage_entry};

/// Read all of a store, changing nothing, and name each damaged file, page, cluster and index
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pageproof fsck /var/lib/my-store")]
pub struct Args {
    #[command(flatten)]
    store: StoreArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let (options, dir) = (self.store.options(), &self.store.dir);
        let mut found = options.check_integrity(dir)?;
        if found.damage.is_empty() {
            found.damage = records::check(&mut options.inspect(dir)?)?;
        }
        let is_damaged = !found.damage.is_empty();
        (self.store).print(is_damaged, || lines(&found), || self.document(&found))
    }

    fn document(&self, found: &Integrity) -> Value {
        let damage: Vec<Value> = found.damage.iter().map(damage_entry).collect();
        let mut result = json!({
            "name": self.store.dir.to_string_lossy(),
            "engine": "fsck",
            "status": "exhausted",
            "pages_checked": found.pages_checked,
            "needs_recovery": found.needs_recovery,
            "damage": damage,
        });
        if let Some(first) = found.damage.first() {
            result["status"] = "failed".into();
            result["violation"] = "honest".into();
            result["message"] = first.to_string().into();
        }
        json!({"version": 1, "results": [result]})
    }
}

fn lines(found: &Integrity) -> Vec<String> {
    let mut lines: Vec<String> = found.damage.iter().map(Damage::to_string).collect();
    if found.needs_recovery {
        lines.push("The store was not closed cleanly; opening it runs recovery.".into());
    }
    let (pages, damaged) = (found.pages_checked, found.damage.len());
    let totals = format!("Pages checked: {pages}. Damaged places: {damaged}.");
    lines.push(totals);
    lines
}
