//! The flags and the printing that all reporting commands share.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use xxhash_rust::xxh3::xxh3_64;

use crate::report::{Exit, Report};

#[derive(clap::Args)]
pub struct ReportArgs {
    /// Print one JSON document on stdout, and nothing else
    #[arg(long)]
    pub json: bool,
    /// Where to keep the files that replay failures
    #[arg(long, value_name = "DIR", default_value = "pageproof-failures")]
    pub out: PathBuf,
}

impl ReportArgs {
    /// Saves a replay file under a name that no different failure will take.
    pub fn save_replay(&self, name: &str, contents: &str) -> anyhow::Result<PathBuf> {
        let plain = |c: char| if c.is_ascii_alphanumeric() { c } else { '-' };
        let stem: String = name.chars().map(plain).take(80).collect();
        let digest = xxh3_64(contents.as_bytes()) as u32;
        let file = format!("{}-{digest:08x}.replay", stem.trim_matches('-'));
        let path = self.out.join(file);
        fs::create_dir_all(&self.out)
            .and_then(|()| fs::write(&path, contents))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(path)
    }

    pub fn print(&self, report: &Report) -> anyhow::Result<Exit> {
        if self.json {
            print_line(&serde_json::to_string_pretty(report)?)?;
        } else {
            print_line(&report.to_string())?;
        }
        Ok(report.exit())
    }
}

/// Like `println!`, except that a reader who has left, as `head` does, changes no verdict.
pub fn print_line(text: &str) -> anyhow::Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to stdout"),
    }
}
