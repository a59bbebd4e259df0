//! Undoes the compression of kernels and modules.

use std::io::{self, Read};

use ruzstd::decoding::StreamingDecoder;

/// Above any kernel, even one with sanitizers and debug information.
const MAX_BYTES: u64 = 2 << 30;

/// Recognises xz, zstd and gzip by their first bytes, and returns `None` for anything else. Bytes
/// after the end of the stream are ignored, since a kernel image has some.
pub(crate) fn decompress(packed: &[u8]) -> io::Result<Option<Vec<u8>>> {
    let reader: Box<dyn Read> = match packed {
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Box::new(lzma_rust2::XzReader::new(packed, false)),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Box::new(
            StreamingDecoder::new_with_max_window_size(packed, MAX_BYTES)
                .map_err(io::Error::other)?,
        ),
        [0x1f, 0x8b, ..] => Box::new(flate2::read::GzDecoder::new(packed)),
        _ => return Ok(None),
    };
    let mut plain = Vec::new();
    if reader.take(MAX_BYTES).read_to_end(&mut plain)? as u64 == MAX_BYTES {
        return Err(io::Error::other("it unpacks to more than 2 GiB"));
    }
    Ok(Some(plain))
}

#[cfg(test)]
pub(crate) mod tests {
    use std::process::Command;

    use smrlab_process::Run;

    use super::*;

    /// Compresses with the real program, as a kernel's build does.
    pub fn compress(command: &str, plain: &[u8]) -> Vec<u8> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, plain).unwrap();
        let packed = tempfile::NamedTempFile::new().unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-c", command]).stdin(file.reopen().unwrap());
        shell.stdout(packed.reopen().unwrap()).run().unwrap();
        std::fs::read(packed).unwrap()
    }

    #[test]
    fn reads_each_format_with_the_options_that_linux_uses() {
        let plain = b"\xe8\x01\x02\x03\x00 call".repeat(500);
        for command in ["xz --check=crc32 --x86 --lzma2=dict=1MiB", "xz", "zstd --long", "gzip -9"]
        {
            let packed = compress(command, &plain);
            let followed_by_length = [&packed[..], &[1, 2, 3, 4]].concat();
            assert_eq!(decompress(&followed_by_length).unwrap().unwrap(), plain, "{command}");
            assert!(decompress(&packed[..packed.len() / 2]).is_err(), "{command}");
        }
        assert!(decompress(&plain).unwrap().is_none());
    }
}
