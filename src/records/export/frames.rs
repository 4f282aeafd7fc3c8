//! The format of an export. Each frame ends in a checksum of everything before it, so the reader
//! notices a frame that is changed, dropped or moved. An end frame lets it notice truncation too.

use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::Path;

use crc32fast::Hasher;

use crate::codec::Fields;
use crate::records::definition::Definition;
use crate::records::{MAX_RECORD_BYTES, RecordId};
use crate::{Error, Result};

const MAGIC: [u8; 4] = *b"PPex";
const VERSION: u16 = 1;

const INDEX: u8 = 1;
const RECORD: u8 = 2;
const END: u8 = 3;

pub enum Frame {
    Index(Definition),
    Record(RecordId, Vec<u8>),
    End,
}

fn io_error(action: &'static str) -> impl Fn(io::Error) -> Error {
    move |cause| Error::io(action, Path::new("the export"), cause)
}

pub struct FrameWriter<W: Write> {
    out: BufWriter<W>,
    checksum: Hasher,
}

impl<W: Write> FrameWriter<W> {
    pub fn new(out: W) -> Result<Self> {
        let (out, checksum) = (BufWriter::new(out), Hasher::new());
        let mut writer = Self { out, checksum };
        writer
            .put(&[&MAGIC, &VERSION.to_le_bytes()])
            .map(|()| writer)
    }

    pub fn write(&mut self, frame: &Frame) -> Result<()> {
        let (kind, front, rest): (u8, Vec<u8>, &[u8]) = match frame {
            Frame::Index(definition) => (INDEX, definition.encode(), &[]),
            Frame::Record(id, record) => (RECORD, id.0.to_le_bytes().to_vec(), record),
            Frame::End => (END, Vec::new(), &[]),
        };
        let length = (front.len() + rest.len()) as u32;
        self.put(&[&[kind], &length.to_le_bytes(), &front, rest])?;
        // The checksum is not fed back into the running CRC. A CRC over data followed by its own
        // value is a constant, so later checksums would no longer depend on earlier frames.
        let checksum = self.checksum.clone().finalize().to_le_bytes();
        self.out.write_all(&checksum).map_err(io_error("write"))?;
        if kind == END {
            self.out.flush().map_err(io_error("write"))?;
        }
        Ok(())
    }

    fn put(&mut self, parts: &[&[u8]]) -> Result<()> {
        for part in parts {
            self.checksum.update(part);
            self.out.write_all(part).map_err(io_error("write"))?;
        }
        Ok(())
    }
}

pub struct FrameReader<R> {
    input: BufReader<R>,
    checksum: Hasher,
    offset: u64,
    frame_start: u64,
}

impl<R: Read> FrameReader<R> {
    pub fn new(input: R) -> Result<Self> {
        let mut reader = Self {
            input: BufReader::new(input),
            checksum: Hasher::new(),
            offset: 0,
            frame_start: 0,
        };
        let start = reader.take_summed(MAGIC.len() + 2)?;
        let mut fields = Fields(&start);
        match (fields.array(), fields.u16()) {
            (Some(MAGIC), Some(VERSION)) => Ok(reader),
            (Some(MAGIC), Some(found)) => Err(reader.refuse(&format!(
                "it has format version {found}, and this build reads version {VERSION}"
            ))),
            _ => Err(reader.refuse("it does not start with an export's magic number")),
        }
    }

    pub fn read(&mut self) -> Result<Frame> {
        self.frame_start = self.offset;
        let head = self.take_summed(5)?;
        let length = Fields(&head[1..]).u32().map(|length| length as usize);
        let length = length.filter(|&length| length <= MAX_RECORD_BYTES + 8);
        let body = self.take_summed(length.ok_or_else(|| self.refuse("a frame is too long"))?)?;
        if self.take(4)? != self.checksum.clone().finalize().to_le_bytes() {
            return Err(self.refuse("a frame's checksum is wrong"));
        }
        let frame = decode(head[0], body).ok_or_else(|| self.refuse("a frame makes no sense"))?;
        if matches!(frame, Frame::End) && !self.take_up_to(1)?.is_empty() {
            return Err(self.refuse("bytes follow its end"));
        }
        Ok(frame)
    }

    pub fn refuse(&self, problem: &str) -> Error {
        Error::BadExport {
            offset: self.frame_start,
            problem: problem.to_owned(),
        }
    }

    fn take_summed(&mut self, length: usize) -> Result<Vec<u8>> {
        self.take(length)
            .inspect(|bytes| self.checksum.update(bytes))
    }

    fn take(&mut self, length: usize) -> Result<Vec<u8>> {
        let bytes = self.take_up_to(length)?;
        if bytes.len() < length {
            return Err(self.refuse("it is cut off"));
        }
        Ok(bytes)
    }

    /// Reads up to `length` bytes. The buffer grows as they arrive, so that a damaged length cannot
    /// cause a huge allocation.
    fn take_up_to(&mut self, length: usize) -> Result<Vec<u8>> {
        let (mut bytes, mut limited) = (Vec::new(), self.input.by_ref().take(length as u64));
        self.offset += limited.read_to_end(&mut bytes).map_err(io_error("read"))? as u64;
        Ok(bytes)
    }
}

fn decode(kind: u8, mut body: Vec<u8>) -> Option<Frame> {
    let mut fields = Fields(&body);
    match kind {
        INDEX => Definition::decode(&mut fields)
            .filter(|_| fields.is_empty())
            .map(Frame::Index),
        RECORD => {
            let id = RecordId(fields.u64()?);
            body.drain(..8);
            Some(Frame::Record(id, body))
        }
        END => fields.is_empty().then_some(Frame::End),
        _ => None,
    }
}
