//! The lines that `strace -f -y -xx` writes.
//!
//! `-xx` spells every byte of a string or a path in hex, so punctuation is always strace's own.
//! `-y` follows each descriptor with the path that it had at that moment.

use std::ffi::OsString;
use std::ops::Range;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

pub type ThreadId = u32;

#[derive(Debug, PartialEq)]
pub enum Line<'a> {
    Whole(&'a str),
    /// The start of a call that another thread's line interrupts.
    Unfinished(&'a str),
    /// The rest of it.
    Resumed(&'a str),
    /// This other thread called `execve`, and goes on under the line's id.
    Superseded(ThreadId),
    Exit,
    Remark,
}

pub fn parse_line(line: &str) -> Result<(ThreadId, Line<'_>)> {
    let (thread, text) = line.trim_end().split_once(' ').context("no thread id")?;
    let text = text.trim_start();
    let line = if text.starts_with("+++ exited") || text.starts_with("+++ killed") {
        Line::Exit
    } else if let Some(rest) = text.strip_prefix("+++ superseded by execve in pid ") {
        let old = rest.trim_end_matches([' ', '+']);
        Line::Superseded(old.parse().context("no thread id")?)
    } else if text.starts_with("+++") || text.starts_with("---") || text.ends_with("<detached ...>")
    {
        Line::Remark
    } else if let Some(rest) = text.strip_prefix("<... ") {
        Line::Resumed(rest.split_once("resumed>").context("nothing resumed")?.1)
    } else if let Some(start) = text.strip_suffix("<unfinished ...>") {
        Line::Unfinished(start)
    } else if text.ends_with("...>")
        && let Some((start, _)) = text.rsplit_once("<pid changed to")
    {
        Line::Unfinished(start)
    } else {
        Line::Whole(text)
    };
    Ok((thread.parse().context("no thread id")?, line))
}

/// A system call that succeeded.
#[derive(Debug)]
pub struct Call {
    text: String,
    name: Range<usize>,
    arguments: Vec<Range<usize>>,
    result: Range<usize>,
}

impl Call {
    /// `None` for a call that failed or never returned.
    pub fn parse(text: String) -> Result<Option<Self>> {
        let equals = text.rfind(" = ").context("no result")?;
        let result = equals + " = ".len()..text.len();
        if text[result.clone()].starts_with(['-', '?']) {
            return Ok(None);
        }
        let call = text[..equals].trim_end().strip_suffix(')');
        let call = call.context("the arguments do not end")?;
        let name = 0..call.find('(').context("no arguments")?;

        let (mut arguments, mut start, mut depth) = (Vec::new(), name.end + 1, 0_usize);
        for (at, byte) in call.bytes().enumerate().skip(start) {
            match byte {
                b'(' | b'[' | b'{' => depth += 1,
                b')' | b']' | b'}' => depth = depth.checked_sub(1).context("a stray bracket")?,
                b',' if depth == 0 => {
                    arguments.push(start..at);
                    start = at + 1;
                }
                _ => {}
            }
        }
        ensure!(depth == 0, "a bracket is not closed");
        arguments.push(start..call.len());
        Ok(Some(Self {
            text,
            name,
            arguments,
            result,
        }))
    }

    pub fn name(&self) -> &str {
        &self.text[self.name.clone()]
    }

    /// An argument that the call does not have is empty.
    pub fn argument(&self, index: usize) -> Value<'_> {
        let range = self.arguments.get(index).cloned().unwrap_or_default();
        Value(self.text[range].trim())
    }

    /// All the arguments as one value.
    pub fn arguments(&self) -> Value<'_> {
        Value(&self.text[self.name.end..self.result.start])
    }

    pub fn result(&self) -> Value<'_> {
        Value(&self.text[self.result.clone()])
    }
}

#[derive(Debug, PartialEq)]
pub struct Descriptor {
    pub number: u64,
    /// Such as `/tmp/f` or `pipe:[7]`.
    pub path: PathBuf,
}

/// An argument or a result, to be read as whatever the call says that it is.
#[derive(Clone, Copy, Debug)]
pub struct Value<'a>(&'a str);

impl<'a> Value<'a> {
    pub const NONE: Self = Self("");
    /// What `creat` implies.
    pub const CREAT_FLAGS: Self = Self("O_WRONLY|O_CREAT|O_TRUNC");

    pub fn number(self) -> Result<u64> {
        let digits = self.0.split([' ', '<']).next().unwrap_or_default();
        match digits.strip_prefix("0x") {
            Some(hex) => u64::from_str_radix(hex, 16),
            None => digits.parse(),
        }
        .with_context(|| format!("{:.40} is not a number", self.0))
    }

    /// A file offset, given as it is or through a pointer. `None` stands for the file's position.
    pub fn offset(self) -> Result<Option<u64>> {
        if matches!(self.0, "" | "NULL" | "-1") {
            return Ok(None);
        }
        let before_the_call = self.0.trim_start_matches('[').split(']').next();
        let offset = Value(before_the_call.unwrap_or_default());
        offset.number().map(Some)
    }

    /// A mode, in octal after any names such as `S_IFREG`.
    pub fn mode(self) -> Result<u32> {
        let named = [
            ("S_ISUID", 0o4000),
            ("S_ISGID", 0o2000),
            ("S_ISVTX", 0o1000),
        ];
        let octal = self.0.rsplit('|').next().unwrap_or_default();
        let mode = u32::from_str_radix(octal, 8)
            .with_context(|| format!("{:.40} is not a mode", self.0))?;
        Ok((named.iter().filter(|(name, _)| self.has(name)))
            .fold(mode, |mode, (_, bit)| mode | bit))
    }

    /// A field of a flat structure. One that is not there is empty.
    pub fn field(self, name: &str) -> Self {
        let mut fields = self.0.split(['{', ',', '}']);
        let value = fields.find_map(|field| field.trim().strip_prefix(name)?.strip_prefix('='));
        Self(value.unwrap_or_default())
    }

    pub fn has(self, flag: &str) -> bool {
        self.words().any(|word| word == flag)
    }

    /// Fails if this holds any flag or command that is not in the space-separated list `known`.
    /// strace shows a flag that it has no name for as a number, so those are refused too.
    pub fn allow_only(self, known: &str) -> Result<()> {
        let is_known = |word: &str| word == "0" || known.split(' ').any(|flag| flag == word);
        match self.words().find(|word| !is_known(word)) {
            Some(word) => bail!("it is not known what {word:.40} does to a file"),
            None => Ok(()),
        }
    }

    fn words(self) -> impl Iterator<Item = &'a str> {
        let is_separator = |c: char| !c.is_ascii_alphanumeric() && c != '_';
        self.0.split(is_separator).filter(|word| !word.is_empty())
    }

    /// The bytes of a string, or of all the strings in a vector.
    pub fn bytes(self) -> Result<Vec<u8>> {
        ensure!(!self.0.contains("..."), "its data is too long to be shown");
        let mut bytes = Vec::new();
        for string in self.0.split('"').skip(1).step_by(2) {
            decode(string, &mut bytes)?;
        }
        Ok(bytes)
    }

    pub fn path(self) -> Result<PathBuf> {
        Ok(OsString::from_vec(self.bytes()?).into())
    }

    /// The path that follows a descriptor or `AT_FDCWD`.
    pub fn descriptor_path(self) -> Result<Option<PathBuf>> {
        let Some((_, rest)) = self.0.split_once('<') else {
            return Ok(None);
        };
        let (escaped, _) = rest.split_once('>').context("a path does not end")?;
        let mut bytes = Vec::new();
        decode(escaped, &mut bytes)?;
        // Newer versions of strace put this suffix after the path, older ones in it.
        let path = bytes.strip_suffix(b" (deleted)").unwrap_or(&bytes);
        Ok(Some(OsString::from_vec(path.to_vec()).into()))
    }

    pub fn descriptor(self) -> Result<Descriptor> {
        Ok(Descriptor {
            number: self.number()?,
            path: self.descriptor_path()?.unwrap_or_default(),
        })
    }

    /// The paths of all the descriptors that a structure holds.
    pub fn descriptor_paths(self) -> Result<Vec<PathBuf>> {
        (self.0.match_indices('<'))
            .filter_map(|(at, _)| Value(&self.0[at..]).descriptor_path().transpose())
            .collect()
    }
}

fn decode(escaped: &str, bytes: &mut Vec<u8>) -> Result<()> {
    let digit = |byte: u8| char::from(byte).to_digit(16).context("not a hex digit");
    bytes.reserve(escaped.len() / 4);
    for escape in escaped.as_bytes().chunks(4) {
        let &[b'\\', b'x', high, low] = escape else {
            bail!("{escaped:.40} is not spelled in hex");
        };
        bytes.push((digit(high)? << 4 | digit(low)?) as u8);
    }
    Ok(())
}
