//! The effects of writing, resizing and allocating.

use super::effect;
use super::effect::Change;
use super::{Contents, Inode, SimDisk};

impl SimDisk {
    pub(super) fn write(&mut self, file: Inode, offset: u64, bytes: &[u8]) {
        if bytes.is_empty() {
            return;
        }
        let (old, end) = (self.cached(file), offset + bytes.len() as u64);
        let grows = end > old.size();
        let sectors = effect::sectors_written(file, old, offset, bytes);
        let sizes = self.sizes_on_the_way(file, offset, end);
        self.pending.reserve(sectors.len() + sizes.len() + 1);
        for sector in sectors {
            self.change(Change::Sector(sector));
        }
        for size in sizes {
            self.push(Change::Grow { file, size }, true);
        }
        if grows {
            self.change(Change::Grow { file, size: end });
        }
    }

    /// A file system frees whole blocks. It zeroes the rest of the last one with an ordinary write,
    /// which may arrive before the new size does.
    pub(super) fn resize(&mut self, file: Inode, size: u64) {
        let width = self.model.sector_bytes as u64;
        let block_end = self.block_end(size);
        let tail_end = block_end.min(self.cached(file).size());
        if size < tail_end {
            for index in size / width..tail_end.div_ceil(width) {
                let from = size.saturating_sub(index * width) as usize;
                self.push(Change::Zero { file, index, from }, true);
            }
        }
        // btrfs can log the size alone, and the old blocks then show if the file grows again.
        if block_end < self.cached(file).size() && !self.model.has_journal() {
            let cut = u64::MAX;
            self.push(Change::SetSize { file, size, cut }, true);
        }
        // ext4 writes those zeros before it commits the size.
        let cut = if self.model.has_journal() {
            size
        } else {
            block_end
        };
        self.change(Change::SetSize { file, size, cut });
        self.resized.insert(file, size);
    }

    /// Even inside the file, ext4 raises the size on the medium to the end of the range.
    pub(super) fn allocate(&mut self, file: Inode, end: u64, keeps_size: bool) {
        let size = self.cached(file).size();
        if end > size && !keeps_size {
            self.resize(file, end);
        } else if end < size && end > self.size_before_growth(file) {
            self.push(Change::Grow { file, size: end }, true);
        }
    }

    /// The size that the file has if it keeps every pending effect but those of growth.
    pub(super) fn size_before_growth(&self, file: Inode) -> u64 {
        let durable = || self.medium.file(file).map_or(0, Contents::size);
        self.resized.get(&file).copied().unwrap_or_else(durable)
    }

    /// Where the file may end, short of its new size, once `offset..end` is written. Ascending.
    ///
    /// Writing a block back extends the file on the medium to that block's end, even if that lies
    /// in a hole.
    fn sizes_on_the_way(&self, file: Inode, offset: u64, end: u64) -> Vec<u64> {
        let (width, block) = (self.model.sector_bytes as u64, self.model.block_bytes());
        let old = self.cached(file);
        let first_block = offset.max(self.size_before_growth(file)) / block;
        let filled_holes = (first_block..end.div_ceil(block))
            .map(|index| index * block..(index + 1).saturating_mul(block))
            .filter(|block| block.end < old.size() && old.is_zero(block))
            .map(|block| block.end);
        let before_gap =
            Some(self.block_end(old.size())).filter(|&at| old.size() < at && at <= offset);
        let appended = (offset.max(old.size()) / width + 1..end.div_ceil(width)).map(|i| i * width);
        filled_holes.chain(before_gap).chain(appended).collect()
    }

    pub(super) fn block_end(&self, offset: u64) -> u64 {
        (offset.checked_next_multiple_of(self.model.block_bytes())).unwrap_or(u64::MAX)
    }

    fn cached(&self, file: Inode) -> &Contents {
        self.cache.file(file).expect("the file exists")
    }
}
