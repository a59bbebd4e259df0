//! A scenario that does nothing, beside a QEMU that does nothing.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use anyhow::{Context, Result};
use smrlab_initramfs::{BootImage, Cache, Devices, GuestSpec, Kernel, find_busybox};

use crate::lab::Lab;
use crate::row::{Row, Target};

const SCENARIO: &str = "{drives: {main: {capacity: 1GiB}}, steps: [run: ':']}";
const BARE: &str = "-accel tcg -nodefaults -no-reboot -display none -serial stdio -m 512M";
/// What smrlab gives QEMU and the kernel to shorten a boot.
const QUICK_MACHINE: &str = "-machine q35,sata=off,smbus=off -cpu max,erms=off,fsrm=off,la57=off";
const QUICK_KERNEL: &str =
    "no_timer_check mitigations=off cryptomgr.notests noreplace-smp init_on_alloc=0";

pub fn measure(lab: &Lab) -> Result<()> {
    let cache = Cache::of_user();
    let kernel = Kernel::find_default(&cache)?.context("run `smrlab doctor --fetch-kernel`")?;
    let guest = GuestSpec::default().resolve(Path::new("/"))?;
    let image = BootImage::build(&guest, &kernel, Devices::default(), &cache)?;
    let unpacked = lab.path("vmlinux");
    io::copy(&mut image.kernel(), &mut File::create(&unpacked)?)?;
    fs::copy(find_busybox()?, lab.path("poweroff"))?;
    lab.run_script("cp poweroff busybox; echo poweroff | ./busybox cpio -o -H newc > initramfs")?;

    let boot = |kernel: &Path, machine: &str, options: &str| {
        let mut qemu = lab.command("qemu-system-x86_64");
        qemu.args(BARE.split(' ')).args(machine.split_whitespace()).arg("-kernel").arg(kernel);
        let append = format!("console=ttyS0 quiet {options} rdinit=/poweroff -- -f");
        lab.cost_of(qemu.args(["-initrd", "initramfs", "-append", &append]))
    };
    let [ours, plain, tuned] = lab.medians(|| {
        let costs = [
            lab.run_scenario(SCENARIO, "")?,
            boot(kernel.image(), "", "")?,
            boot(&unpacked, QUICK_MACHINE, QUICK_KERNEL)?,
        ];
        Ok(costs.map(|cost| cost.wall.as_secs_f64()))
    })?;
    for (beside, theirs) in
        [("bare QEMU", plain), ("bare QEMU, with our options and unpacked kernel", tuned)]
    {
        let (work, target) = ("A scenario with one empty `run` step", Target::AtMost(1.25));
        Row { work, beside, unit: "s", ours, theirs, target }.print();
    }
    Ok(())
}
