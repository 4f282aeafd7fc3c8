//! Which paths are recorded, and where a path leads.

use std::path::{Component, Path, PathBuf};

use anyhow::Context;
use glob::Pattern;

/// The most symbolic links that Linux follows in one path.
const MAX_LINKS: usize = 40;

/// The files to leave out of the record and of every image.
#[derive(Clone, Debug, Default)]
pub struct Ignore(Vec<Pattern>);

impl Ignore {
    pub fn new(globs: &[String]) -> anyhow::Result<Self> {
        let compile = |glob: &String| {
            Pattern::new(glob.trim_start_matches("./").trim_end_matches('/'))
                .with_context(|| format!("--ignore {glob} is not a glob"))
        };
        let patterns: Result<_, _> = globs.iter().map(compile).collect();
        patterns.map(Self)
    }

    /// A glob may match the path or the name, of the file or of a directory above it.
    pub fn covers(&self, relative: &Path) -> bool {
        (relative.ancestors())
            .filter_map(|path| Some([path.as_os_str(), path.file_name()?]))
            .flatten()
            .any(|text| (self.0.iter()).any(|glob| glob.matches(&text.to_string_lossy())))
    }
}

/// Where `path` leads from the absolute `base`, as the kernel would follow it. The last name is
/// kept as it is, unless `follows_last`.
pub fn resolve(
    base: &Path,
    path: &Path,
    follows_last: bool,
    read_link: impl Fn(&Path) -> Option<PathBuf>,
) -> PathBuf {
    let (mut at, mut rest, mut links) = (base.to_owned(), path.to_owned(), 0);
    loop {
        let mut components = rest.components();
        let Some(next) = components.next() else {
            return at;
        };
        let mut after = components.as_path().to_owned();
        match next {
            Component::CurDir => {}
            Component::ParentDir => _ = at.pop(),
            Component::RootDir | Component::Prefix(_) => at.push(next),
            Component::Normal(name) => {
                at.push(name);
                let follows = (follows_last || components.next().is_some()) && links < MAX_LINKS;
                if let Some(target) = follows.then(|| read_link(&at)).flatten() {
                    at.pop();
                    after = target.join(after);
                    links += 1;
                }
            }
        }
        rest = after;
    }
}
