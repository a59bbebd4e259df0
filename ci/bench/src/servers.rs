//! The servers to measure. Each has a write cache, and makes its file durable at a flush.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::load::CAPACITY;

const RIVAL_SETTINGS: [&str; 3] = ["aio=threads", "aio=io_uring", "aio=native,cache.direct=on"];
/// What Linux counts a process's CPU time in.
const TICK: Duration = Duration::from_millis(10);

pub struct Server {
    pub settings: &'static str,
    pub socket: PathBuf,
    process: Child,
}

impl Server {
    /// Ours, and then `qemu-storage-daemon` with each of its settings that works on this machine.
    pub fn start_all(smrlab: &Path, folder: &Path) -> Result<Vec<Self>> {
        let mut servers = vec![Self::ours(smrlab, folder)?];
        for (index, settings) in RIVAL_SETTINGS.into_iter().enumerate() {
            match Self::rival(&folder.join(index.to_string()), settings) {
                Ok(server) => servers.push(server),
                Err(error) => eprintln!("leaving out {settings}: {error:#}"),
            }
        }
        ensure!(servers.len() > 1, "qemu-storage-daemon does not start");
        Ok(servers)
    }

    fn ours(smrlab: &Path, folder: &Path) -> Result<Self> {
        let (image, socket) = (folder.join("smrlab"), folder.join("smrlab.socket"));
        let drive = |verb| {
            let mut command = Command::new(smrlab);
            command.args(["drive", verb]).arg(&image).stdout(Stdio::null());
            command
        };
        let created = drive("create").args(["--capacity", &CAPACITY.to_string()]).status();
        let created = created.with_context(|| format!("cannot run {}", smrlab.display()))?;
        ensure!(created.success(), "cannot create a drive");
        Self::start(drive("serve").arg("--socket").arg(&socket), socket.clone(), "")
    }

    fn rival(image: &Path, settings: &'static str) -> Result<Self> {
        File::create(image)?.set_len(CAPACITY.0)?;
        let socket = image.with_extension("socket");
        let file = format!("driver=file,node-name=file,filename={},{settings}", image.display());
        let export = format!(
            "type=vhost-user-blk,id=disk,node-name=file,writable=on,iothread=io,\
             logical-block-size=4096,addr.type=unix,addr.path={}",
            socket.display()
        );
        let mut command = Command::new("qemu-storage-daemon");
        command.args(["--object", "iothread,id=io", "--blockdev", &file, "--export", &export]);
        Self::start(&mut command, socket, settings)
    }

    fn start(command: &mut Command, socket: PathBuf, settings: &'static str) -> Result<Self> {
        let mut server = Self { settings, socket, process: command.spawn()? };
        loop {
            // The file appears a moment before `qemu-storage-daemon` listens.
            let was_there = server.socket.exists();
            thread::sleep(Duration::from_millis(100));
            ensure!(server.process.try_wait()?.is_none(), "the server ended");
            if was_there {
                return Ok(server);
            }
        }
    }

    pub fn cpu_time(&self) -> Result<Duration> {
        let status = fs::read_to_string(format!("/proc/{}/stat", self.process.id()))?;
        let after_name = status.rsplit(") ").next().unwrap_or_default();
        let user_and_system = after_name.split(' ').skip(11).take(2);
        Ok(TICK * user_and_system.map(str::parse::<u32>).sum::<Result<u32, _>>()?)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // It fails only if the server has ended by itself.
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
