//! Puts the cached layers together into what QEMU boots.

use std::fs::File;
use std::path::Path;
use std::{env, fs, io};

use crate::archive::Archive;
use crate::cache::memory_file;
use crate::libraries::{Linkage, without_symbols};
use crate::{Cache, GuestConfig, ImageError, Kernel};
use crate::{find_busybox, layout, modules, userland, vmlinux};

/// The kinds of device that a guest has. Each needs drivers, which take time to load.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Devices {
    pub blk: bool,
    pub scsi: bool,
    pub shares: bool,
}

impl Devices {
    pub(crate) const ALL: Self = Self { blk: true, scsi: true, shares: true };

    pub(crate) fn drivers(self) -> impl Iterator<Item = &'static str> {
        let groups: [(bool, &[&str]); 4] = [
            (true, &["virtio_pci", "virtio_console"]),
            (self.blk, &["virtio_blk"]),
            (self.scsi, &["virtio_scsi", "sd_mod"]),
            (self.shares, &["9pnet_virtio", "9p"]),
        ];
        groups.into_iter().filter(|(needed, _)| *needed).flat_map(|(_, names)| names).copied()
    }
}

/// A kernel and an initramfs, ready for QEMU. Both are held as open files, so a run is not disturbed
/// if the cache is pruned or the init program is rebuilt.
pub struct BootImage {
    kernel: File,
    initramfs: File,
}

impl BootImage {
    /// Builds an image whose init is the running program.
    pub fn build(
        guest: &GuestConfig,
        kernel: &Kernel,
        devices: Devices,
        cache: &Cache,
    ) -> Result<Self, ImageError> {
        Self::build_with_init(Path::new("/proc/self/exe"), guest, kernel, devices, cache)
    }

    /// Builds an image whose init is the program in the file `init`, which is usually `smrlab`.
    pub fn build_with_init(
        init: &Path,
        guest: &GuestConfig,
        kernel: &Kernel,
        devices: Devices,
        cache: &Cache,
    ) -> Result<Self, ImageError> {
        let image = cache.get("kernel", kernel.image(), |inputs| {
            vmlinux::fastest_form(kernel.image(), inputs.read(kernel.image())?)
        })?;
        let modules = cache.get("modules", (kernel, devices, &guest.modules), |inputs| {
            modules::layer(kernel, devices, &guest.modules, inputs)
        })?;

        let program = fs::read(init).map_err(ImageError::at(init))?;
        let linkage = Linkage::of(&program)
            .ok_or_else(|| io::Error::other("guests need an x86-64 build of smrlab"))?;
        let busybox = find_busybox()?;
        let key = (&busybox, &guest.tools, &linkage, env::var_os("LD_LIBRARY_PATH"));
        let userland = cache.get("userland", key, |inputs| {
            // If the running program's file has been replaced, /proc/self/exe is a dangling link.
            let real_path = init.canonicalize().or_else(|_| init.read_link())?;
            userland::layer(&busybox, &guest.tools, real_path, linkage.clone(), inputs)
        })?;

        let mut last = Archive::default();
        last.file(layout::INIT, 0o755, &without_symbols(program));
        let layers = [&userland.contents()?[..], &modules.contents()?, &last.finish()?];
        Ok(Self { kernel: image.file, initramfs: memory_file(&layers)? })
    }

    /// The file for QEMU's `-kernel`.
    pub fn kernel(&self) -> &File {
        &self.kernel
    }

    /// The file for QEMU's `-initrd`.
    pub fn initramfs(&self) -> &File {
        &self.initramfs
    }
}
