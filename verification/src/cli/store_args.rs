//! What the commands that read a store have in common.

use std::path::PathBuf;

use pageproof::{Damage, Options, Place};
use pageproof_engine::report::Exit;
use pageproof_engine::support::text::one_line;
use serde_json::{Value, json};

use super::output::print_line;

#[derive(clap::Args)]
pub struct StoreArgs {
    /// The store's directory
    pub dir: PathBuf,
    /// Where the store keeps its log, if not in DIR
    #[arg(long, value_name = "DIR")]
    log_dir: Option<PathBuf>,
    /// Print one JSON document on stdout, and nothing else
    #[arg(long)]
    json: bool,
}

impl StoreArgs {
    pub fn options(&self) -> Options {
        Options::new().log_dir(self.log_dir.as_ref().unwrap_or(&self.dir))
    }

    /// Prints text or JSON, as the flags ask. A newline in a file's name is escaped, so that the
    /// name cannot forge a line of output.
    pub fn print(
        &self,
        is_damaged: bool,
        lines: impl FnOnce() -> Vec<String>,
        document: impl FnOnce() -> Value,
    ) -> anyhow::Result<Exit> {
        if self.json {
            print_line(&serde_json::to_string_pretty(&document())?)?;
        } else {
            for line in lines() {
                print_line(&one_line(&line))?;
            }
        }
        Ok(if is_damaged {
            Exit::Violation
        } else {
            Exit::Held
        })
    }
}

pub fn damage_entry(damage: &Damage) -> Value {
    let mut entry = json!({"file": damage.path.to_string_lossy(), "problem": damage.problem});
    match damage.place {
        Place::Page(number) => entry["page"] = number.into(),
        Place::Byte(offset) => entry["byte"] = offset.into(),
        _ => {}
    }
    entry
}
