//! What a simulation found, as a table or as JSON.

use std::fmt;

use serde::Serialize;

use super::capacity::Unit;
use super::{Capacity, Policy};

/// A number of requests, and their total size.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub requests: u64,
    pub bytes: u128,
}

impl Traffic {
    pub fn add(&mut self, size: u64) {
        self.requests += 1;
        self.bytes += u128::from(size);
    }
}

pub struct Measurement {
    pub policy: Policy,
    pub capacity: Capacity,
    pub missed: Traffic,
}

pub struct Results {
    /// Grouped by policy.
    pub measurements: Vec<Measurement>,
    pub total: Traffic,
    pub has_sizes: bool,
}

#[derive(Serialize)]
struct JsonReport {
    version: u32,
    results: Vec<JsonResult>,
}

#[derive(Serialize)]
struct JsonResult {
    policy: String,
    capacity: u64,
    unit: Unit,
    requests: u64,
    misses: u64,
    hit_ratio: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    bytes: Option<u128>,
    #[serde(skip_serializing_if = "Option::is_none")]
    missed_bytes: Option<u128>,
    #[serde(skip_serializing_if = "Option::is_none")]
    byte_hit_ratio: Option<f64>,
}

impl Results {
    pub fn hit_ratio(&self, measurement: &Measurement) -> f64 {
        (self.total.requests - measurement.missed.requests) as f64 / self.total.requests as f64
    }

    fn byte_hit_ratio(&self, measurement: &Measurement) -> Option<f64> {
        let hit_bytes = self.total.bytes - measurement.missed.bytes;
        (self.has_sizes && self.total.bytes > 0).then(|| hit_bytes as f64 / self.total.bytes as f64)
    }

    pub fn to_json(&self) -> serde_json::Result<String> {
        let result = |measurement: &Measurement| JsonResult {
            policy: measurement.policy.to_string(),
            capacity: measurement.capacity.amount,
            unit: measurement.capacity.unit,
            requests: self.total.requests,
            misses: measurement.missed.requests,
            hit_ratio: self.hit_ratio(measurement),
            bytes: self.has_sizes.then_some(self.total.bytes),
            missed_bytes: self.has_sizes.then_some(measurement.missed.bytes),
            byte_hit_ratio: self.byte_hit_ratio(measurement),
        };
        serde_json::to_string_pretty(&JsonReport {
            version: 1,
            results: self.measurements.iter().map(result).collect(),
        })
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const HEADER: [&str; 6] = [
            "policy",
            "capacity",
            "requests",
            "misses",
            "hit ratio",
            "byte-hit ratio",
        ];
        let percent = |ratio: f64| format!("{:.2}%", 100.0 * ratio);
        let mut rows = vec![HEADER.map(str::to_owned)];
        rows.extend(self.measurements.iter().map(|measurement| {
            let byte_hit_ratio = self.byte_hit_ratio(measurement);
            [
                measurement.policy.to_string(),
                measurement.capacity.to_string(),
                self.total.requests.to_string(),
                measurement.missed.requests.to_string(),
                percent(self.hit_ratio(measurement)),
                byte_hit_ratio.map_or("-".to_owned(), percent),
            ]
        }));
        let widths: [usize; HEADER.len()] = std::array::from_fn(|column| {
            rows.iter().map(|row| row[column].len()).fold(0, usize::max)
        });
        for row in &rows {
            write!(f, "{:1$}", row[0], widths[0])?;
            for (cell, width) in row.iter().zip(widths).skip(1) {
                write!(f, "  {cell:>width$}")?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
