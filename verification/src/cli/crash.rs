use std::path::{Path, PathBuf};
use std::{env, process};

use pageproof_engine::report::{Exit, Report};

use super::output::ReportArgs;
use super::power_loss::PowerLossArgs;
use crate::crash::program::{ProgramTest, Stdout, Verify};

/// Run any program once, then check the directories that a power loss could leave: all of them, or
/// a sample if there are more than --images (Linux)
#[derive(clap::Args)]
#[command(after_help = "Example:
  pageproof crash --dir etc --verify 'grep -q port app.conf' -- sed -i s/80/443/ app.conf")]
pub struct Args {
    /// The directory to start from. The program runs in a scratch copy of it
    #[arg(long)]
    dir: PathBuf,
    /// Runs inside each image, and accepts it by exiting 0. PAGEPROOF_STDOUT names a file with
    /// what the program had printed before that crash
    #[arg(long, value_name = "SHELL COMMAND")]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    verify: String,
    /// How long the verify command may take on one image before that counts as a rejection
    #[arg(long, value_name = "SECONDS", default_value_t = 30.0)]
    timeout: f64,
    /// How long the program may take
    #[arg(long, value_name = "SECONDS", default_value_t = 600.0)]
    program_timeout: f64,
    /// What the program's stdout is
    #[arg(long, value_enum, default_value = "terminal")]
    stdout: Stdout,
    #[command(flatten)]
    power_loss: PowerLossArgs,
    #[command(flatten)]
    report: ReportArgs,
    /// The program to record, and its arguments
    #[arg(last = true, required = true)]
    command: Vec<String>,
}

impl Args {
    pub fn run(mut self) -> anyhow::Result<Exit> {
        self.keep_failures_out_of_dir();
        let test = ProgramTest {
            dir: self.dir,
            program: self.command,
            program_timeout_seconds: self.program_timeout,
            stdout: self.stdout,
            verify: Verify {
                command: self.verify,
                timeout_seconds: self.timeout,
            },
            settings: self.power_loss.settings(),
            jobs: self.power_loss.jobs(),
        };
        let result = test.run(&|name, json| self.report.save_replay(name, json))?;
        self.report.print(&Report::new(vec![result]))
    }

    /// With `--dir .`, the usual folder for failures would change the user's directory.
    fn keep_failures_out_of_dir(&mut self) {
        let (Ok(dir), Ok(here)) = (self.dir.canonicalize(), env::current_dir()) else {
            return;
        };
        if self.report.out == Path::new("pageproof-failures") && here.starts_with(dir) {
            let name = format!("pageproof-failures-{}", process::id());
            self.report.out = env::temp_dir().join(name);
        }
    }
}
