//! Unpacks gzip, and knows other formats by their first bytes.

use std::io::{self, Chain, Cursor, Read};

use flate2::read::MultiGzDecoder;

use super::TraceError;

/// The bytes of a file, unpacked if it starts as gzip does.
pub(super) enum Bytes<R> {
    Plain(Chain<Cursor<Vec<u8>>, R>),
    Gzip(Box<MultiGzDecoder<Chain<Cursor<Vec<u8>>, R>>>),
}

impl<R: Read> Bytes<R> {
    pub(super) fn new(mut input: R) -> io::Result<Self> {
        let mut magic = Vec::new();
        (&mut input).take(2).read_to_end(&mut magic)?;
        let is_gzip = magic == [0x1f, 0x8b];
        let input = Cursor::new(magic).chain(input);
        Ok(match is_gzip {
            true => Self::Gzip(Box::new(MultiGzDecoder::new(input))),
            false => Self::Plain(input),
        })
    }
}

impl<R: Read> Read for Bytes<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(input) => input.read(buffer),
            Self::Gzip(input) => input
                .read(buffer)
                .map_err(|error| match error.raw_os_error() {
                    Some(_) => error,
                    None => io::Error::other(TraceError::Gzip(error)),
                }),
        }
    }
}

/// What a file that starts with these bytes is, if it is known not to be text.
pub(super) fn format_of(start: &[u8]) -> Option<TraceError> {
    use TraceError::{NotText, Packed};
    Some(match start {
        [b'P', b'K', 3, 4, ..] => NotText("a workbook or a zip archive"),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => NotText("a workbook"),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => NotText("UTF-32"),
        [b'P', b'A', b'R', b'1', 0x15, ..] => NotText("a Parquet file"),
        _ if start.starts_with(b"SQLite format 3\0") => NotText("an SQLite database"),
        [0x1f, 0x8b, ..] => Packed("compressed twice", "gzip -dc"),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Packed("compressed with zstd", "zstd -dc"),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Packed("compressed with xz", "xz -dc"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Packed("compressed with bzip2", "bzip2 -dc"),
        [0x04, 0x22, 0x4d, 0x18, ..] => Packed("compressed with lz4", "lz4 -dc"),
        [b'7', b'z', 0xbc, 0xaf, ..] => Packed("a 7z archive", "7z e -so"),
        _ if start.get(257..262) == Some(b"ustar") && start[99] == 0 => {
            Packed("a tar archive", "tar -xOf")
        }
        _ => return None,
    })
}
