use std::path::PathBuf;

use pageproof::{Damage, Integrity, Options, Place};
use serde_json::{Value, json};

use super::output::print_line;
use crate::report::Exit;
use crate::text::printable;

/// Read all of a store, changing nothing, and name each damaged file and page
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pageproof fsck /var/lib/my-store")]
pub struct Args {
    /// The store's directory
    dir: PathBuf,
    /// Where the store keeps its log, if not in DIR
    #[arg(long, value_name = "DIR")]
    log_dir: Option<PathBuf>,
    /// Print one JSON document on stdout, and nothing else
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let log_dir = self.log_dir.as_ref().unwrap_or(&self.dir);
        let found = Options::new().log_dir(log_dir).check_integrity(&self.dir)?;
        if self.json {
            print_line(&serde_json::to_string_pretty(&self.document(&found))?)?;
        } else {
            print_line(&printable(&summary(&found)))?;
        }
        Ok(if found.damage.is_empty() {
            Exit::Held
        } else {
            Exit::Violation
        })
    }

    fn document(&self, found: &Integrity) -> Value {
        let damage: Vec<Value> = found.damage.iter().map(damage_entry).collect();
        let mut result = json!({
            "name": self.dir.to_string_lossy(),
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

fn damage_entry(damage: &Damage) -> Value {
    let mut entry = json!({"file": damage.path.to_string_lossy(), "problem": damage.problem});
    match damage.place {
        Place::Page(number) => entry["page"] = number.into(),
        Place::Byte(offset) => entry["byte"] = offset.into(),
        _ => {}
    }
    entry
}

fn summary(found: &Integrity) -> String {
    let mut lines: Vec<String> = found.damage.iter().map(Damage::to_string).collect();
    if found.needs_recovery {
        lines.push("The store was not closed cleanly; opening it runs recovery.".into());
    }
    let (pages, damaged) = (found.pages_checked, found.damage.len());
    lines.push(format!(
        "Pages checked: {pages}. Damaged places: {damaged}."
    ));
    lines.join("\n")
}
