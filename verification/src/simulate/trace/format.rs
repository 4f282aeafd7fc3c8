//! What the user and the file's name say of a trace's format.

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum TraceFormat {
    /// One key a line: decimal, 0x hex or any text
    #[value(aliases = ["txt", "text", "lirs"])]
    Keys,
    /// A table parted by commas, semicolons, bars, tabs or spaces
    Csv,
    /// A table parted by tabs
    Tsv,
    /// start count ignored number
    #[value(alias = "lis")]
    Arc,
    /// Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime
    Msr,
    /// ASU,LBA,Size,Opcode,Timestamp
    Spc,
    /// timestamp,key,key size,value size,client id,operation,TTL
    Twitter,
    /// l or s, a hex address, a count
    Address,
    /// time key size
    Adaptsize,
    /// Binary, little-endian: u32 time, u64 key, u32 size, i64 next access
    #[value(name = "oracleGeneral", aliases = ["oracle-general", "oracle"])]
    OracleGeneral,
    /// Binary, big-endian: u32 key
    Cache2k,
}

impl TraceFormat {
    /// Only a hint: people give any file the name `.txt` or `.csv`.
    pub(super) fn named_by(file_name: &str) -> Option<Self> {
        let name = file_name.to_ascii_lowercase();
        let by_extension = |extension| match extension {
            "txt" => Some(Self::Keys),
            "csv" => Some(Self::Csv),
            "tsv" => Some(Self::Tsv),
            "lis" | "arc" => Some(Self::Arc),
            "spc" => Some(Self::Spc),
            "oraclegeneral" => Some(Self::OracleGeneral),
            _ => None,
        };
        let (_, extensions) = name.split_once('.').unwrap_or_default();
        let named = extensions.rsplit('.').find_map(by_extension);
        named.or(name.contains("cache2k").then_some(Self::Cache2k))
    }
}

/// What the user says of a trace. The rest is inferred from its name and content.
#[derive(Default)]
pub struct TraceOptions {
    pub format: Option<TraceFormat>,
    /// Columns, by name or number. The last is the key, and any others name its volume.
    pub key: Vec<String>,
    pub size: Option<String>,
    /// Splits block requests into pages. In a trace without sizes, every key gets this size.
    pub page_size: Option<u64>,
}
