//! Pages, the files that hold them, and the map from file names to ids.

mod diff;
mod file;
mod layout;
mod name_map;
mod open_files;
mod unsynced;

pub use diff::PageDiff;
pub use file::{PageFile, SCRATCH_NAME};
pub use layout::{Page, PageLayout};
pub use name_map::{FileEntry, Logging, MAX_FILE_PAGES, NameMap};
pub use open_files::OpenFiles;
