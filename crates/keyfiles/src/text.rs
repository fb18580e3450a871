//! Text as people save it, turned into UTF-8 with one kind of line end.

use std::{
    cell::Cell,
    io::{self, Read},
    rc::Rc,
};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::{Result, unreadable};

/// How much of a file decides its encoding and layout.
pub(crate) const HEAD_BYTES: usize = 64 << 10;
const MAX_ROW_BYTES: usize = 1 << 20;
/// The limit on one document, which may hold all of a file's subscribers.
pub(crate) const MAX_DOCUMENT_BYTES: usize = 32 << 20;

pub(crate) struct Text<'a> {
    decoded: Box<dyn Read + 'a>,
    previous: u8,
    pub(crate) allowance: Allowance,
}

/// Bounds the memory that one row or document can take. Its reader renews it after each.
#[derive(Clone)]
pub(crate) struct Allowance(Rc<Cell<usize>>);

impl Allowance {
    pub(crate) fn renew(&self) {
        self.0.set(MAX_ROW_BYTES);
    }

    pub(crate) fn renew_for_document(&self) {
        self.0.set(MAX_DOCUMENT_BYTES);
    }
}

impl<'a> Text<'a> {
    /// `head` is the start of `input`. Returns the text, and the whole lines of its start.
    pub(crate) fn open(head: &[u8], input: impl Read + 'a) -> Result<(Self, String)> {
        let encoding = encoding(head)?;
        let mut start = String::new();
        Text::new(head, encoding).read_to_string(&mut start)?;
        if start.contains('\0') {
            return unreadable(
                "this is neither text, a spreadsheet, BSON nor a SQLite database; if it is compressed, unpack it",
            );
        }
        if head.len() == HEAD_BYTES {
            start.truncate(start.trim_end().rfind('\n').unwrap_or(start.len()));
        }
        Ok((Self::new(input, encoding), start))
    }

    fn new(input: impl Read + 'a, encoding: &'static Encoding) -> Self {
        let decoded =
            DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(input);
        let allowance = Allowance(Rc::new(Cell::new(MAX_ROW_BYTES)));
        Self { decoded: Box::new(decoded), previous: b'\n', allowance }
    }
}

/// Every value but a name is ASCII, so one code page stands in for all.
pub(crate) fn encoding(head: &[u8]) -> Result<&'static Encoding> {
    if head.starts_with(b"\xff\xfe\0\0") || head.starts_with(b"\0\0\xfe\xff") {
        return unreadable("the file is in UTF-32: save it as UTF-8 or UTF-16");
    }
    let is_mostly_zero = |offset| {
        head.iter().skip(offset).step_by(2).filter(|it| **it == 0).count() * 4 > head.len()
    };
    Ok(match (Encoding::for_bom(head), str::from_utf8(head)) {
        (Some((encoding, _)), _) => encoding,
        _ if is_mostly_zero(1) => UTF_16LE,
        _ if is_mostly_zero(0) => UTF_16BE,
        (_, Err(error)) if error.error_len().is_some() => WINDOWS_1252,
        _ => UTF_8,
    })
}

/// CR and CRLF become LF, the last line gets one, and the end-of-file mark of DOS is dropped.
impl Read for Text<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.decoded.read(buffer)?;
            if read == 0 {
                let is_open =
                    !matches!(std::mem::replace(&mut self.previous, b'\n'), b'\r' | b'\n');
                return Ok(buffer
                    .first_mut()
                    .filter(|_| is_open)
                    .map(|end| *end = b'\n')
                    .map_or(0, |()| 1));
            }
            let left = self.allowance.0.get().checked_sub(read);
            let too_long = || {
                io::Error::other(
                    "a row is longer than 1 MiB, or a document than 32 MiB: is a quotation mark left open?",
                )
            };
            self.allowance.0.set(left.ok_or_else(too_long)?);
            let mut kept = 0;
            for at in 0..read {
                let octet = buffer[at];
                if octet != 0x1a
                    && (std::mem::replace(&mut self.previous, octet), octet) != (b'\r', b'\n')
                {
                    buffer[kept] = if octet == b'\r' { b'\n' } else { octet };
                    kept += 1;
                }
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}
