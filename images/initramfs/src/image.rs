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

/// A kernel and an initramfs whose init is the running program. Neither has a name on disk, so
/// nothing that happens to the cache or to the program's file disturbs a run.
pub struct BootImage {
    kernel: File,
    initramfs: File,
}

impl BootImage {
    pub fn build(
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

        let own_file = Path::new("/proc/self/exe");
        let program = fs::read(own_file).map_err(ImageError::at(own_file))?;
        let linkage = Linkage::of(&program)
            .ok_or_else(|| io::Error::other("guests need an x86-64 build of smrlab"))?;
        let busybox = find_busybox()?;
        let key = (&busybox, &guest.tools, &linkage, env::var_os("LD_LIBRARY_PATH"));
        let userland = cache.get("userland", key, |inputs| {
            userland::layer(&busybox, &guest.tools, linkage.clone(), inputs)
        })?;

        let mut init = Archive::default();
        init.file(layout::INIT, 0o755, &without_symbols(program));
        let layers = [&userland.contents()?[..], &modules.contents()?, &init.finish()?];
        Ok(Self { kernel: image.file, initramfs: memory_file(&layers)? })
    }

    /// For QEMU's `-kernel`.
    pub fn kernel(&self) -> &File {
        &self.kernel
    }

    /// For QEMU's `-initrd`.
    pub fn initramfs(&self) -> &File {
        &self.initramfs
    }
}
