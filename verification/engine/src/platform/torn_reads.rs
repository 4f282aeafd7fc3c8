//! Reads that race a write. Linux copies their bytes under no common lock, so such a read may get
//! part of the old bytes and part of the new.
//!
//! While other threads exist, a read or a write takes two steps, and another thread may run in
//! between. A write under way shows its first half. A read keeps the first half of what it saw in
//! its first step. The cut is amid the bytes that differ, where it does the most harm.

use std::sync::Arc;

use crate::disk::{Contents, Inode};

#[derive(Default)]
pub struct WritesUnderWay(Vec<Write>);

struct Write {
    thread: usize,
    file: Inode,
    offset: u64,
    bytes: Arc<[u8]>,
}

impl WritesUnderWay {
    pub fn begin(&mut self, thread: usize, file: Inode, offset: u64, bytes: Arc<[u8]>) {
        self.0.push(Write {
            thread,
            file,
            offset,
            bytes,
        });
    }

    pub fn end(&mut self, thread: usize) {
        self.0.retain(|write| write.thread != thread);
    }

    pub fn size(&self, file: Inode, contents: &Contents) -> u64 {
        let shown = self.shown(file, contents);
        let ends = shown.map(|(offset, bytes)| offset + bytes.len() as u64);
        ends.fold(contents.size(), u64::max)
    }

    /// Returns whether the file is long enough.
    pub fn read(&self, file: Inode, contents: &Contents, offset: u64, buffer: &mut [u8]) -> bool {
        let end = offset.saturating_add(buffer.len() as u64);
        if end > self.size(file, contents) {
            return false;
        }
        contents.read(offset, buffer);
        for (start, bytes) in self.shown(file, contents) {
            for at in start.max(offset)..end.min(start + bytes.len() as u64) {
                buffer[(at - offset) as usize] = bytes[(at - start) as usize];
            }
        }
        true
    }

    /// The part of each write that has arrived, with its offset.
    fn shown(&self, file: Inode, contents: &Contents) -> impl Iterator<Item = (u64, &[u8])> {
        let writes = self.0.iter().filter(move |write| write.file == file);
        let shown = writes.map(|write| (write.offset, &write.bytes[..write.arrived(contents)]));
        shown.filter(|(_, bytes)| !bytes.is_empty())
    }
}

impl Write {
    fn arrived(&self, contents: &Contents) -> usize {
        /// A file grows by whole pages of the kernel's cache, and none is smaller than this.
        const PAGE_BYTES: u64 = 512;

        let mut old = vec![0; self.bytes.len()];
        contents.read(self.offset, &mut old);
        let mut cut = self.offset + middle_of_difference(&old, &self.bytes) as u64;
        if cut > contents.size() {
            let last_byte = self.offset + self.bytes.len().saturating_sub(1) as u64;
            cut = (cut.next_multiple_of(PAGE_BYTES)).min(last_byte - last_byte % PAGE_BYTES);
        }
        cut.saturating_sub(self.offset) as usize
    }
}

/// Makes one read of what its two steps saw.
pub fn tear(first: &[u8], second: &mut [u8]) {
    if first != second {
        let cut = middle_of_difference(first, second);
        second[..cut].copy_from_slice(&first[..cut]);
    }
}

fn middle_of_difference(one: &[u8], other: &[u8]) -> usize {
    let pairs = || one.iter().zip(other);
    let first = pairs().position(|(a, b)| a != b).unwrap_or(0);
    let last = pairs().rposition(|(a, b)| a != b).unwrap_or(0);
    (first + last).div_ceil(2)
}
