//! The servers to measure. Each has a write cache, and makes its file durable at a flush.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::load::CAPACITY;
use crate::lab::{Background, Lab};

const RIVAL_SETTINGS: [&str; 3] = ["aio=threads", "aio=io_uring", "aio=native,cache.direct=on"];

pub struct Server {
    pub settings: &'static str,
    pub socket: PathBuf,
    process: Background,
}

impl Server {
    /// Ours, and then `qemu-storage-daemon` with each of its settings that works on this machine.
    pub fn start_all(lab: &Lab) -> Result<Vec<Self>> {
        let mut servers = vec![Self::ours(lab)?];
        for (index, settings) in RIVAL_SETTINGS.into_iter().enumerate() {
            match Self::rival(&lab.path(&index.to_string()), settings) {
                Ok(server) => servers.push(server),
                Err(error) => eprintln!("leaving out {settings}: {error:#}"),
            }
        }
        ensure!(servers.len() > 1, "qemu-storage-daemon does not start");
        Ok(servers)
    }

    fn ours(lab: &Lab) -> Result<Self> {
        lab.run(&format!("drive create served.img --capacity {CAPACITY}"))?;
        let mut command = lab.smrlab("drive serve served.img --socket served.socket");
        Self::start(&mut command, lab.path("served.socket"), "")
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
        let mut server = Self { settings, socket, process: Background::start(command)? };
        loop {
            // The file appears a moment before `qemu-storage-daemon` listens.
            let was_there = server.socket.exists();
            thread::sleep(Duration::from_millis(100));
            ensure!(server.process.is_running()?, "the server ended");
            if was_there {
                return Ok(server);
            }
        }
    }
}
