use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::value_parser;
use indicatif::{ProgressBar, ProgressFinish};
use pageproof::policy::Kind;
use pageproof_engine::report::Exit;
use pageproof_engine::support::text::printable;

use super::output::print_line;
use crate::simulate::trace::{TraceFormat, TraceOptions, TraceReader};
use crate::simulate::{self, Capacity, Pattern, Policy, Results, SyntheticWorkload, parse_bytes};

const MAX_WORKLOAD: u64 = 1 << 40;

/// Replay a trace through replacement policies, and compare their hit ratios
#[derive(clap::Args)]
#[command(after_help = "Examples:
  pageproof simulate --workload scan --policy lru,2q,belady --plot curves.svg
  pageproof simulate disk.csv.zst --key offset --page-size 4KiB --capacity 64MiB,1GiB")]
pub struct Args {
    /// The trace, plain or in gzip, xz or zstd; - is standard input
    #[arg(required_unless_present = "workload")]
    trace: Option<PathBuf>,
    /// 2q, slru, slru:1:2:3, priority-lru, priority-clock, clfus, lru, fifo, clock, sieve, s3fifo,
    /// arc or belady [default: all but belady]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    policy: Vec<Policy>,
    /// Numbers of objects, or bytes such as 64MiB
    #[arg(long, value_name = "N,M", value_delimiter = ',')]
    #[arg(default_value = "100,1000,10000")]
    capacity: Vec<Capacity>,
    /// Split block requests into pages; in a trace without sizes, give each key this size
    #[arg(long, value_name = "BYTES", value_parser = parse_bytes)]
    page_size: Option<u64>,
    /// Draw the miss-ratio curves
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Print one JSON document on stdout, and nothing else
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: TraceArgs,
    #[command(flatten)]
    generating: WorkloadArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading a trace")]
#[group(conflicts_with = "workload")]
struct TraceArgs {
    /// [default: told from the name and the content]
    #[arg(long, value_name = "F", ignore_case = true)]
    format: Option<TraceFormat>,
    /// The key's column, by name or counted from 1; several make one key, as in disk,offset
    #[arg(long, value_name = "COLUMN", value_delimiter = ',')]
    key: Vec<String>,
    /// The column of the size in bytes, or none
    #[arg(long, value_name = "COLUMN")]
    size: Option<String>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Without a trace")]
#[group(conflicts_with = "trace")]
struct WorkloadArgs {
    /// Make up the requests
    #[arg(long, value_name = "NAME", ignore_case = true)]
    workload: Option<Pattern>,
    /// How many to make
    #[arg(long, value_name = "N", default_value_t = 1_000_000)]
    #[arg(value_parser = value_parser!(u64).range(1..=MAX_WORKLOAD))]
    requests: u64,
    /// The size of the working set
    #[arg(long, value_name = "N", default_value_t = 20_000)]
    #[arg(value_parser = value_parser!(u64).range(1..=MAX_WORKLOAD))]
    keys: u64,
    /// Zipf's exponent, from 0 (uniform) to 10
    #[arg(long, value_name = "S", default_value_t = 0.9)]
    skew: f64,
    /// Picks the requests
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
}

impl Args {
    pub fn run(mut self) -> Result<Exit> {
        if self.policy.is_empty() {
            self.policy = Kind::all().into_iter().map(Policy::Online).collect();
        }
        drop_repeats(&mut self.policy);
        drop_repeats(&mut self.capacity);
        self.check_plot()?;

        let (title, results) = match (&self.trace, self.generating.workload) {
            (_, Some(pattern)) => self.run_workload(pattern)?,
            (path, None) => self.run_trace(path.as_deref().filter(|&path| path != "-"))?,
        };
        if let Some(path) = &self.plot {
            fs::write(path, simulate::miss_ratio_curves(&title, &results)?)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        if self.json {
            print_line(&results.to_json()?)?;
        } else {
            print_line(results.to_string().trim_end())?;
        }
        Ok(Exit::Held)
    }

    /// Refuses now what would otherwise fail after a long run.
    fn check_plot(&self) -> Result<()> {
        let Some(path) = &self.plot else {
            return Ok(());
        };
        ensure!(
            (path.extension()).is_some_and(|e| e.eq_ignore_ascii_case("svg")),
            "--plot draws SVG, so its file's name must end in .svg"
        );
        let directory = Path::new(".").join(path.parent().unwrap_or(path));
        let shown = path.display();
        ensure!(
            directory.is_dir(),
            "cannot write {shown}: no such directory"
        );
        ensure!(
            self.capacity.windows(2).all(|c| c[0].unit == c[1].unit),
            "--plot needs capacities that are all objects or all bytes"
        );
        Ok(())
    }

    fn check_sizes(&self, has_sizes: bool) -> Result<()> {
        ensure!(
            has_sizes || !self.capacity.iter().any(|capacity| capacity.counts_bytes()),
            "a capacity in bytes needs sizes, and these requests have none: \
             give them all one with --page-size, or name a column with --size"
        );
        Ok(())
    }

    fn run_workload(&self, pattern: Pattern) -> Result<(String, Results)> {
        let (flags, has_sizes) = (&self.generating, self.page_size.is_some());
        ensure!((0.0..=10.0).contains(&flags.skew), "--skew must be 0 to 10");
        self.check_sizes(has_sizes)?;
        let workload = SyntheticWorkload {
            pattern,
            requests: flags.requests,
            keys: flags.keys,
            skew: flags.skew,
            seed: flags.seed,
            size: self.page_size.unwrap_or(1),
        };
        eprintln!("workload: {workload}");
        let results = simulate::simulate(&self.policy, &self.capacity, has_sizes, |feed| {
            workload.generate(|request| feed.push(request))
        })?;
        Ok((workload.to_string(), results))
    }

    /// Without a path, reads standard input. Returns the plot's title with the results.
    fn run_trace(&self, path: Option<&Path>) -> Result<(String, Results)> {
        let Some(path) = path else {
            let name = "standard input";
            let results = self.replay(io::stdin().lock(), name, &ProgressBar::hidden());
            return Ok((name.to_owned(), results.context(name)?));
        };
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let progress =
            ProgressBar::new(file.metadata()?.len()).with_finish(ProgressFinish::AndClear);
        let results = self.replay(file, &name, &progress);
        let results = results.with_context(|| path.display().to_string())?;
        Ok((name.into_owned(), results))
    }

    fn replay(&self, input: impl Read, name: &str, progress: &ProgressBar) -> Result<Results> {
        let options = TraceOptions {
            format: self.reading.format,
            key: self.reading.key.clone(),
            size: self.reading.size.clone(),
            page_size: self.page_size,
        };
        let say = |remark: String| {
            progress.suspend(|| eprintln!("{}", printable(&format!("{name}: {remark}"))))
        };
        let trace = TraceReader::open(progress.wrap_read(input), name, &options)?;
        say(format!("read as {}", trace.description()));
        self.check_sizes(trace.has_sizes())?;
        simulate::simulate(&self.policy, &self.capacity, trace.has_sizes(), |feed| {
            if let Some(warning) = trace.read(|request| feed.push(request))? {
                say(format!("warning: {warning}"));
            }
            Ok(())
        })
    }
}

fn drop_repeats<T: PartialEq>(items: &mut Vec<T>) {
    for item in std::mem::take(items) {
        if !items.contains(&item) {
            items.push(item);
        }
    }
}
