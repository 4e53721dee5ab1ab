//! The ways in which package indexes are compressed. Their consumers go by the file's name, and so do we.

use std::io::{self, Read};

use ruzstd::decoding::{FrameDecoder, StreamingDecoder};

use super::limits;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Compression {
    None,
    Gzip,
    Xz,
    Zstd,
    Bzip2,
    Unsupported,
}

pub const EXTENSIONS: [(&str, Compression); 7] = [
    (".gz", Compression::Gzip),
    (".xz", Compression::Xz),
    (".zst", Compression::Zstd),
    (".bz2", Compression::Bzip2),
    (".lzma", Compression::Unsupported),
    (".lz4", Compression::Unsupported),
    (".zck", Compression::Unsupported),
];

impl Compression {
    /// The name without its extension for compression, and what that extension says.
    pub fn split(name: &[u8]) -> (&[u8], Compression) {
        let split = EXTENSIONS.iter().find_map(|(end, kind)| Some((name.strip_suffix(end.as_bytes())?, *kind)));
        split.unwrap_or((name, Compression::None))
    }

    pub fn reader<'b>(self, bytes: &'b [u8]) -> io::Result<Box<dyn Read + 'b>> {
        Ok(match self {
            Compression::None => Box::new(bytes),
            Compression::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(bytes)),
            Compression::Xz => {
                Box::new(lzma_rust2::XzReader::new_mem_limit(bytes, true, (limits::WINDOW_BYTES / 1024) as u32))
            }
            Compression::Zstd => Box::new(ZstdFrames { frame: first_frame(bytes)? }),
            Compression::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(bytes)),
            Compression::Unsupported => return Err(io::Error::other("only gzip, xz, zstd and bzip2 are read")),
        })
    }
}

type ZstdFrame<'b> = StreamingDecoder<&'b [u8], FrameDecoder>;

fn first_frame(bytes: &[u8]) -> io::Result<ZstdFrame<'_>> {
    StreamingDecoder::new_with_max_window_size(bytes, limits::WINDOW_BYTES).map_err(io::Error::other)
}

/// The decoder stops after one frame and checks no checksum, while `zstd` reads on and does.
struct ZstdFrames<'b> {
    frame: ZstdFrame<'b>,
}

impl Read for ZstdFrames<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.frame.read(buffer)?;
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            let decoder = &self.frame.decoder;
            if decoder.get_checksum_from_data().is_some_and(|stated| Some(stated) != decoder.get_calculated_checksum())
            {
                return Err(io::Error::other("a frame does not have its checksum"));
            }
            match *self.frame.get_ref() {
                [] => return Ok(0),
                rest => self.frame = first_frame(rest)?,
            }
        }
    }
}
