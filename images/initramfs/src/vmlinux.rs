//! Reads x86 kernel images: their release, and the ELF file inside, which boots a second sooner.
//!
//! The offsets are those of Documentation/arch/x86/boot.rst in Linux.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

use elf::ElfBytes;
use elf::abi::{ELFMAGIC, EM_X86_64, PT_LOAD, PT_NOTE};
use elf::endian::LittleEndian;
use elf::note::Note;
use smrlab_units::Bytes;

use crate::ImageError;
use crate::compression::decompress;
use crate::libraries::without_symbols;

const SETUP_SECTORS: usize = 0x1f1;
const SIGNATURE: usize = 0x202;
const VERSION_POINTER: usize = 0x20e;
const PAYLOAD_OFFSET: usize = 0x248;
const PAYLOAD_LENGTH: usize = 0x24c;
const INIT_SIZE: usize = 0x260;
/// Where a bzImage unpacks itself.
const LOAD_ADDRESS: Bytes = Bytes::mib(16);
/// The version pointer has 16 bits, so the text is within this much of the start.
const HEADER_BYTES: u64 = 0x11000;
/// The note that gives the entry point by which QEMU starts an ELF kernel.
const XEN_ELFNOTE_PHYS32_ENTRY: u64 = 18;

/// What `uname -r` will say.
pub(crate) fn release(path: &Path) -> Result<String, ImageError> {
    let mut file = File::open(path).map_err(ImageError::at(path))?;
    let mut image = Vec::new();
    (&mut file).take(HEADER_BYTES).read_to_end(&mut image).map_err(ImageError::at(path))?;
    let text = if image.starts_with(&ELFMAGIC) {
        file.read_to_end(&mut image).map_err(ImageError::at(path))?;
        const BANNER: &[u8] = b"Linux version ";
        let is_banner =
            |text: &[u8]| text.starts_with(BANNER) && text[BANNER.len()].is_ascii_digit();
        image.windows(BANNER.len() + 1).position(is_banner).map(|at| &image[at + BANNER.len()..])
    } else if field(&image, SIGNATURE) == Some(*b"HdrS") {
        let pointer = field(&image, VERSION_POINTER).map(u16::from_le_bytes);
        pointer.and_then(|pointer| image.get(usize::from(pointer) + 0x200..))
    } else {
        None
    };
    let is_plain = |byte: &&u8| byte.is_ascii_graphic() && **byte != b'/';
    let release: String =
        text.into_iter().flatten().take_while(is_plain).map(|&byte| char::from(byte)).collect();
    if !release.starts_with(|first: char| first.is_ascii_digit()) {
        return Err(bad_kernel(path, "it is neither an x86 bzImage nor a vmlinux"));
    }
    Ok(release)
}

/// Returns the form of `image` that QEMU boots fastest.
pub(crate) fn fastest_form(path: &Path, image: Vec<u8>) -> Result<Vec<u8>, ImageError> {
    if image.starts_with(&ELFMAGIC) {
        if !boots_directly(&image) {
            return Err(bad_kernel(path, "a vmlinux needs CONFIG_PVH=y; name its bzImage instead"));
        }
        return Ok(without_symbols(image));
    }
    let payload = payload(&image).ok_or_else(|| bad_kernel(path, "it is cut short"))?;
    match decompress(payload) {
        Ok(Some(inner)) if boots_directly(&inner) => Ok(without_symbols(inner)),
        Ok(_) => Ok(image),
        Err(error) => Err(bad_kernel(path, &format!("it is damaged ({error})"))),
    }
}

/// The address at which the kernel ends, once it is loaded.
pub(crate) fn end_in_memory(image: &File) -> io::Result<Bytes> {
    let mut header = [0; 4096];
    image.read_at(&mut header, 0)?;
    let of_elf = ElfBytes::<LittleEndian>::minimal_parse(&header).ok().and_then(|elf| {
        let loaded = elf.segments()?.into_iter().filter(|segment| segment.p_type == PT_LOAD);
        loaded.map(|segment| Bytes(segment.p_paddr.saturating_add(segment.p_memsz))).max()
    });
    let size = field(&header, INIT_SIZE).map(u32::from_le_bytes).unwrap_or_default();
    Ok(of_elf.unwrap_or(LOAD_ADDRESS + Bytes(size.into())))
}

fn payload(image: &[u8]) -> Option<&[u8]> {
    let number = |at| usize::try_from(u32::from_le_bytes(field(image, at)?)).ok();
    let start = (usize::from(*image.get(SETUP_SECTORS)?) + 1) * 512 + number(PAYLOAD_OFFSET)?;
    image.get(start..)?.get(..number(PAYLOAD_LENGTH)?)
}

fn boots_directly(vmlinux: &[u8]) -> bool {
    let Ok(elf) = ElfBytes::<LittleEndian>::minimal_parse(vmlinux) else { return false };
    let segments = elf.segments().into_iter().flatten().filter(|segment| segment.p_type == PT_NOTE);
    let mut notes =
        segments.filter_map(|segment| elf.segment_data_as_notes(&segment).ok()).flatten();
    let is_entry = |note| {
        matches!(note, Note::Unknown(note)
            if note.name.starts_with(b"Xen") && note.n_type == XEN_ELFNOTE_PHYS32_ENTRY)
    };
    elf.ehdr.e_machine == EM_X86_64 && notes.any(is_entry)
}

fn field<const N: usize>(image: &[u8], at: usize) -> Option<[u8; N]> {
    image.get(at..)?.first_chunk().copied()
}

fn bad_kernel(path: &Path, problem: &str) -> ImageError {
    ImageError::BadKernel { path: path.to_owned(), problem: problem.to_owned() }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::compression::tests::compress;

    /// Makes a bzImage with a valid header and any payload.
    pub fn bz_image(release: &str, payload: &[u8]) -> Vec<u8> {
        let mut image = vec![0; 1024];
        image[0x1f1] = 1;
        image[0x202..0x206].copy_from_slice(b"HdrS");
        image[0x20e..0x210].copy_from_slice(&[0x00, 0x01]);
        image[0x24c..0x250].copy_from_slice(&(payload.len() as u32).to_le_bytes());
        let banner = format!("{release} (someone@somewhere) #1 SMP");
        image[0x300..][..banner.len()].copy_from_slice(banner.as_bytes());
        [&image, payload].concat()
    }

    #[test]
    fn an_image_that_cannot_be_unpacked_for_qemu_boots_as_it_is() {
        for payload in [b"\x02\x21\x4c\x18 as lz4 begins".to_vec(), compress("gzip", b"no ELF")] {
            let image = bz_image("6.1.0", &payload);
            assert_eq!(fastest_form(Path::new("k"), image.clone()).unwrap(), image);
        }
    }

    #[test]
    fn says_why_an_image_cannot_boot() {
        let packed = compress("xz", &[7; 999]);
        let whole = bz_image("6.1.0", &packed);
        for (image, words) in [
            (whole[..1030].to_vec(), "cut short"),
            (bz_image("6.1.0", &packed[..30]), "damaged"),
            (std::fs::read("/bin/sh").unwrap(), "CONFIG_PVH"),
        ] {
            let error = fastest_form(Path::new("k"), image).unwrap_err().to_string();
            assert!(error.contains(words), "{error}");
        }
    }
}
