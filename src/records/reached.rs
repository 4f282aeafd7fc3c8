//! For the integrity check: tracks which pages of a file a structure leads to, to find any that is
//! reached twice or never.

use std::mem;
use std::ops::RangeInclusive;

use super::fault::{Fault, Outcome, require};
use crate::{FileId, PageId, ReadPages};

pub struct Reached {
    file: FileId,
    first: u64,
    is_reached: Vec<bool>,
}

impl Reached {
    /// Starts with none of the pages in `in_use` reached.
    pub fn new(tx: &dyn ReadPages, file: FileId, in_use: RangeInclusive<u64>) -> Outcome<Self> {
        let (first, last) = (*in_use.start(), *in_use.end());
        require(
            last < tx.page_count(file)?,
            file.page(last),
            "it is counted, but does not exist",
        )?;
        let is_reached = in_use.map(|_| false).collect();
        Ok(Self {
            file,
            first,
            is_reached,
        })
    }

    pub fn reach(&mut self, number: u64) -> Outcome<PageId> {
        let (page, index) = (self.file.page(number), number.checked_sub(self.first));
        let flag = index.and_then(|index| self.is_reached.get_mut(index as usize));
        let flag = flag.ok_or(Fault::Broken(page, "it is pointed to, but is not in use"))?;
        require(!mem::replace(flag, true), page, "it is reached twice").map(|()| page)
    }

    pub fn require_all(&self) -> Outcome<()> {
        match self.is_reached.iter().position(|&is_reached| !is_reached) {
            Some(index) => Err(Fault::Broken(
                self.file.page(self.first + index as u64),
                "nothing leads to it",
            )),
            None => Ok(()),
        }
    }
}
