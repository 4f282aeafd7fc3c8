//! The codecs. Each is behind the Cargo feature of its name.

/// How cached objects are compressed in the background. The backend always gets them plain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// They are not.
    #[default]
    None,
    /// Fast. Needs the feature `lz4`.
    Lz4,
    /// In between. Needs the feature `zlib`.
    Zlib,
    /// Small and slow. Needs the feature `xz`.
    Xz,
}

pub(super) struct Codec {
    pub pack: fn(&[u8]) -> Option<Vec<u8>>,
    pub unpack: fn(&[u8]) -> Option<Vec<u8>>,
}

impl Compression {
    pub(super) fn codec(self) -> Option<Codec> {
        match self {
            #[cfg(feature = "lz4")]
            Self::Lz4 => Some(Codec {
                pack: |plain| {
                    u32::try_from(plain.len())
                        .ok()
                        .map(|_| lz4_flex::compress_prepend_size(plain))
                },
                unpack: |packed| lz4_flex::decompress_size_prepended(packed).ok(),
            }),
            #[cfg(feature = "zlib")]
            Self::Zlib => Some(Codec {
                pack: |plain| Some(miniz_oxide::deflate::compress_to_vec_zlib(plain, 6)),
                unpack: |packed| miniz_oxide::inflate::decompress_to_vec_zlib(packed).ok(),
            }),
            #[cfg(feature = "xz")]
            Self::Xz => Some(Codec {
                pack: pack_xz,
                unpack: |packed| liblzma::decode_all(packed).ok(),
            }),
            _ => None,
        }
    }
}

#[cfg(feature = "xz")]
fn pack_xz(plain: &[u8]) -> Option<Vec<u8>> {
    use std::io::Read;

    use liblzma::stream::{Check, Filters, LzmaOptions, Stream};

    let mut options = LzmaOptions::new_preset(6).ok()?;
    // The preset's own dictionary would take 90 MB to pack any object, however small.
    options.dict_size(plain.len().clamp(4096, 1 << 20) as u32);
    let stream = Stream::new_stream_encoder(Filters::new().lzma2(&options), Check::None).ok()?;
    let mut packed = Vec::new();
    let mut encoder = liblzma::bufread::XzEncoder::new_stream(plain, stream);
    encoder.read_to_end(&mut packed).ok().map(|_| packed)
}
