//! What every format is read into.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    pub key: u64,
    /// In bytes, or 1 where the trace does not say.
    pub size: u64,
}
