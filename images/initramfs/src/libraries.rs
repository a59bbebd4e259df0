//! Copies programs into an archive with the libraries that they need.
//!
//! It reads the ELF files itself: `ldd` can run code from the file that it is asked about.

use std::cell::LazyCell;
use std::collections::{HashSet, VecDeque};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use elf::ElfBytes;
use elf::abi::{DT_NEEDED, DT_RPATH, DT_RUNPATH, DT_STRTAB, EM_X86_64, PT_INTERP, PT_LOAD};
use elf::endian::LittleEndian;
use smrlab_process::{Run, find_program};

use crate::ImageError;
use crate::archive::Archive;
use crate::cache::Inputs;

/// What the dynamic loader needs to start one ELF file.
#[derive(Debug, Clone, Default, Hash)]
pub(crate) struct Linkage {
    pub loader: Option<PathBuf>,
    libraries: Vec<String>,
    search_folders: Vec<String>,
}

impl Linkage {
    /// `None` for anything but an x86-64 ELF file.
    pub fn of(file: &[u8]) -> Option<Self> {
        let elf = ElfBytes::<LittleEndian>::minimal_parse(file).ok()?;
        let segments = elf.segments().filter(|_| elf.ehdr.e_machine == EM_X86_64)?;
        let text_at = |offset: u64| {
            let text = file.get(usize::try_from(offset).ok()?..)?;
            Some(std::ffi::CStr::from_bytes_until_nul(text).ok()?.to_str().ok()?.to_owned())
        };
        let loader = segments.iter().find(|segment| segment.p_type == PT_INTERP);
        let loader = loader.and_then(|segment| text_at(segment.p_offset)).map(PathBuf::from);

        let dynamic: Vec<_> = elf.dynamic().ok()?.into_iter().flatten().collect();
        let values =
            |tag| dynamic.iter().filter(move |entry| entry.d_tag == tag).map(|e| e.d_val());
        let strings = values(DT_STRTAB).next().and_then(|address| {
            segments.iter().filter(|segment| segment.p_type == PT_LOAD).find_map(|segment| {
                let within =
                    address.checked_sub(segment.p_vaddr).filter(|&at| at < segment.p_filesz);
                segment.p_offset.checked_add(within?)
            })
        });
        let texts = |tag| values(tag).filter_map(|at| text_at(strings?.checked_add(at)?));
        let search_path: Vec<_> = texts(DT_RUNPATH).chain(texts(DT_RPATH)).collect();
        let search_folders = search_path.iter().flat_map(|path| path.split(':'));
        Some(Self {
            loader,
            libraries: texts(DT_NEEDED).collect(),
            search_folders: search_folders.map(|at| at.replace("${ORIGIN}", "$ORIGIN")).collect(),
        })
    }
}

/// Cuts off what is never loaded: symbols and debug information, which can be most of the file.
pub(crate) fn without_symbols(mut file: Vec<u8>) -> Vec<u8> {
    const HEADER_BYTES: usize = 64;
    let loaded = ElfBytes::<LittleEndian>::minimal_parse(&file).ok().and_then(|elf| {
        let ends = elf.segments()?.iter().map(|part| part.p_offset.saturating_add(part.p_filesz));
        let table = u64::from(elf.ehdr.e_phnum) * u64::from(elf.ehdr.e_phentsize);
        usize::try_from(ends.max()?.max(elf.ehdr.e_phoff + table)).ok()
    });
    if let Some(loaded) = loaded.filter(|loaded| (HEADER_BYTES..file.len()).contains(loaded)) {
        file.truncate(loaded);
        // The section header table was cut off too, so clear e_shoff, e_shnum and e_shstrndx.
        file[0x28..0x30].fill(0);
        file[0x3c..0x40].fill(0);
    }
    file
}

/// One file or folder, as the host and the guest know it.
#[derive(Clone)]
pub(crate) struct Place {
    pub host: PathBuf,
    pub guest: PathBuf,
}

impl Place {
    fn join(&self, name: &str) -> Self {
        Self { host: self.host.join(name), guest: self.guest.join(name) }
    }

    /// The folders that a file at this place asks the loader to search.
    fn search_folders(&self, linkage: &Linkage) -> Vec<Self> {
        let expand = |folder: &str, file: &Path| match folder.strip_prefix("$ORIGIN") {
            Some(rest) => file.with_file_name(rest.trim_start_matches('/')),
            None => PathBuf::from(folder),
        };
        let place = |folder: &String| Self {
            host: expand(folder, &self.host),
            guest: expand(folder, &self.guest),
        };
        linkage.search_folders.iter().map(place).filter(|at| at.host.is_absolute()).collect()
    }
}

/// Finds libraries as the host's loader would.
pub(crate) struct Libraries {
    /// The files in the loader's cache.
    registered: LazyCell<Vec<PathBuf>>,
}

impl Libraries {
    pub fn new() -> Self {
        Self { registered: LazyCell::new(registered_libraries) }
    }

    /// Adds the loader and every library of the program at `program`, but not the program.
    pub fn add_for(
        &self,
        program: &Place,
        linkage: Linkage,
        archive: &mut Archive,
        inputs: &mut Inputs,
    ) -> Result<(), ImageError> {
        let Some(loader) = &linkage.loader else { return Ok(()) };
        let system_folder = system_folder(loader)?;
        if !archive.contains(loader) {
            archive.file(loader, 0o755, &inputs.read(loader)?);
        }
        let mut seen = HashSet::from([loader.file_name().unwrap_or_default().to_owned()]);

        let program_folders = program.search_folders(&linkage);
        let mut waiting = VecDeque::from([(program.clone(), linkage)]);
        while let Some((user, linkage)) = waiting.pop_front() {
            let own_folders = user.search_folders(&linkage);
            for name in linkage.libraries.iter().filter(|name| seen.insert(name.into())) {
                let private = own_folders.iter().chain(&program_folders).map(|at| at.join(name));
                let shared = self.candidates(name, &system_folder);
                let shared = shared.map(|host| Place { host, guest: system_folder.join(name) });
                let mut readable = private.chain(shared).filter_map(|place| {
                    inputs.watch(&place.host);
                    let contents = fs::read(&place.host).ok()?;
                    Some((place, Linkage::of(&contents)?, contents))
                });
                let (place, linkage, contents) = readable.next().ok_or_else(|| {
                    let problem = format!("its library {name} is not on this machine");
                    ImageError::BadTool { path: program.host.clone(), problem }
                })?;
                archive.file(&place.guest, 0o755, &contents);
                waiting.push_back((place, linkage));
            }
        }
        Ok(())
    }

    fn candidates(&self, name: &str, system_folder: &Path) -> impl Iterator<Item = PathBuf> {
        let asked = env::var_os("LD_LIBRARY_PATH").unwrap_or_default();
        let asked: Vec<_> = env::split_paths(&asked).map(|folder| folder.join(name)).collect();
        let registered = self.registered.iter().filter(move |file| file.ends_with(name)).cloned();
        asked.into_iter().chain(registered).chain([system_folder.join(name)])
    }
}

/// The guest's loader has no cache, but it always searches the folder that it came from.
pub(crate) fn system_folder(loader: &Path) -> Result<PathBuf, ImageError> {
    Ok(loader.canonicalize().map_err(ImageError::at(loader))?.with_file_name(""))
}

fn registered_libraries() -> Vec<PathBuf> {
    let listing = find_program("ldconfig")
        .and_then(|ldconfig| Command::new(ldconfig).arg("-p").capture().ok())
        .unwrap_or_default();
    // Libraries under hwcaps are skipped, since they may need CPU features that the guest lacks.
    let portable = listing.lines().filter(|line| !line.contains("hwcap"));
    portable.filter_map(|line| line.split_once(" => ")).map(|(_, file)| file.into()).collect()
}
