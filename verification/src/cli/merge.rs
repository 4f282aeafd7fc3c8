use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use pageproof_engine::report::{Exit, Report, VERSION};
use pageproof_engine::support::replay_file::require_version;
use pageproof_engine::support::text::decode;
use serde_json::Value;

use super::input::read_within;
use super::output::ReportArgs;
use super::report::merge;

const MAX_REPORT_BYTES: usize = 256 << 20;

/// Join the reports of all shards of a run, and refuse if one is missing, repeated or foreign
#[derive(clap::Args)]
#[command(after_help = "Example:\n  pageproof merge shard-*.json --html report.html")]
pub struct Args {
    /// What `check` or `sabotage` printed with --shard and --json
    #[arg(value_name = "REPORT", required = true)]
    reports: Vec<PathBuf>,
    #[command(flatten)]
    report: ReportArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<Exit> {
        let mut reports = Vec::new();
        for path in &self.reports {
            let name = path.display().to_string();
            let report = read(path).with_context(|| format!("cannot read the report {name}"))?;
            reports.push((name, report));
        }
        self.report.print(&merge(reports)?)
    }
}

fn read(path: &Path) -> anyhow::Result<Report> {
    let mut bytes = Vec::new();
    ensure!(
        read_within(File::open(path)?, MAX_REPORT_BYTES, &mut bytes)?,
        "it is longer than {MAX_REPORT_BYTES} bytes"
    );
    let text = decode(&bytes);
    let document: Value = serde_json::from_str(&text).context("it is not whole JSON")?;
    require_version(&document, VERSION)?;
    Ok(serde_json::from_str(&text)?)
}
