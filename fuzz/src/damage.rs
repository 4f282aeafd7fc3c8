//! Changes to a store's files, as the fuzzer chooses them.

use std::ops::Range;
use std::path::Path;

use arbitrary::Arbitrary;
use pageproof::platform::{Disk, File, OpenMode};

use crate::checksums;
use crate::memory::MemoryDisk;
use crate::specimen::DIR;

#[derive(Arbitrary, Debug)]
pub struct Damage {
    /// Whether checksums are repaired afterwards, so that the bytes reach the code behind them.
    pub is_forged: bool,
    /// Each with the file that it strikes.
    edits: Vec<(u8, Edit)>,
}

#[derive(Arbitrary, Debug)]
enum Edit {
    Flip {
        at: u16,
        bits: u8,
    },
    /// Only in a forgery: libFuzzer sees what checksums are compared with, and would copy that in.
    Set {
        at: u16,
        bytes: [u8; 8],
    },
    Zero {
        at: u16,
        length: u16,
    },
    Copy {
        file: u8,
        from: u16,
        to: u16,
        length: u16,
    },
    Resize {
        size: u16,
    },
    Remove,
}

impl Damage {
    pub fn apply(&self, disk: &MemoryDisk, is_target: fn(&str) -> bool) {
        let names = disk.list(DIR.as_ref()).unwrap().into_iter();
        let read = |name: String| {
            let file = disk
                .open(&Path::new(DIR).join(&name), OpenMode::Read)
                .unwrap();
            let mut bytes = vec![0; file.size().unwrap() as usize];
            file.read_at(0, &mut bytes).unwrap();
            (name, bytes)
        };
        let names = names.flat_map(|name| name.into_string());
        let mut files: Vec<_> = names.filter(|name| is_target(name)).map(read).collect();

        for (file, edit) in &self.edits {
            let pick = |file: u8| usize::from(file) % files.len();
            let target = pick(*file);
            let mut bytes = files[target].1.clone();
            match *edit {
                Edit::Flip { at, bits } => {
                    stretch(&mut bytes, at, 1)
                        .iter_mut()
                        .for_each(|b| *b ^= bits);
                }
                Edit::Set { at, bytes: new } if self.is_forged => overwrite(&mut bytes, at, &new),
                Edit::Zero { at, length } => stretch(&mut bytes, at, length.into()).fill(0),
                Edit::Copy {
                    file,
                    from,
                    to,
                    length,
                } => {
                    let source = &files[pick(file)].1;
                    overwrite(&mut bytes, to, &source[within(source, from, length.into())]);
                }
                Edit::Resize { size } => bytes.resize(usize::from(size % 2048), 0),
                // With no file left there would be no store to damage.
                Edit::Remove if files.len() > 1 => {
                    let (name, _) = files.remove(target);
                    disk.remove(&Path::new(DIR).join(name)).unwrap();
                    continue;
                }
                Edit::Set { .. } | Edit::Remove => {}
            }
            files[target].1 = bytes;
        }
        if self.is_forged {
            checksums::repair(&mut files);
        }
        for (name, bytes) in files {
            let file = disk.open(&Path::new(DIR).join(name), OpenMode::Replace);
            file.unwrap().write_at(0, &bytes).unwrap();
        }
    }
}

fn within(bytes: &[u8], at: u16, length: usize) -> Range<usize> {
    let start = usize::from(at) % bytes.len().max(1);
    start..bytes.len().min(start + length)
}

fn stretch(bytes: &mut [u8], at: u16, length: usize) -> &mut [u8] {
    let range = within(bytes, at, length);
    &mut bytes[range]
}

fn overwrite(bytes: &mut [u8], at: u16, new: &[u8]) {
    let old = stretch(bytes, at, new.len());
    old.copy_from_slice(&new[..old.len()]);
}
