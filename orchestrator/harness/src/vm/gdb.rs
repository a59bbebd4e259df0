//! The socket on which gdb reaches a guest's kernel.

use std::net::{Ipv4Addr, TcpListener};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::{fs, io};

use smrlab_initramfs::Kernel;
use smrlab_scenario::shell::quote;

use crate::machine::Stop;

/// Where QEMU waits for gdb. It is parsed from `PORT`, `localhost:PORT` or a path.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum GdbAddress {
    /// A Unix socket in a temporary folder that only this user can enter.
    #[default]
    Private,
    /// A Unix socket, where there is no file yet.
    Socket(PathBuf),
    /// A TCP port of 127.0.0.1, or any free one if it is 0. Every user of the machine can reach it.
    Loopback(u16),
}

/// Text that is not a [`GdbAddress`].
#[derive(Debug, thiserror::Error)]
#[error("give the path of a Unix socket, or a port up to 65535; only 127.0.0.1 is listened on")]
#[non_exhaustive]
pub struct GdbAddressError;

impl FromStr for GdbAddress {
    type Err = GdbAddressError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let port = match text.rsplit_once(':') {
            _ if text.contains('/') => return Ok(Self::Socket(text.into())),
            Some(("" | "localhost" | "127.0.0.1", port)) => port,
            Some(_) => return Err(GdbAddressError),
            None if text.bytes().all(|byte| byte.is_ascii_digit()) => text,
            None => return Ok(Self::Socket(text.into())),
        };
        port.parse().map(Self::Loopback).map_err(|_| GdbAddressError)
    }
}

/// A listening socket for one QEMU to inherit.
pub struct GdbSocket {
    pub listener: OwnedFd,
    /// What follows `target remote`.
    target: String,
    file: Option<PathBuf>,
}

impl GdbSocket {
    pub fn listen(address: &GdbAddress, private_folder: &Path) -> Result<Self, Stop> {
        let (socket, shown) = match address {
            GdbAddress::Private => (Self::at_path(&private_folder.join("gdb")), "a socket".into()),
            GdbAddress::Socket(path) => (Self::at_path(path), path.display().to_string()),
            GdbAddress::Loopback(port) => (Self::at_port(*port), format!("port {port}")),
        };
        socket.map_err(|error| Stop::BadInput(format!("cannot wait for gdb on {shown}: {error}")))
    }

    fn at_path(path: &Path) -> io::Result<Self> {
        let (listener, path) = (UnixListener::bind(path)?.into(), std::path::absolute(path)?);
        Ok(Self { listener, target: path.display().to_string(), file: Some(path) })
    }

    fn at_port(port: u16) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
        Ok(Self {
            target: listener.local_addr()?.to_string(),
            listener: listener.into(),
            file: None,
        })
    }

    /// The shell command that attaches gdb, with the kernel's symbols if they are at hand.
    pub fn command(&self, kernel: &Kernel) -> String {
        let symbols = kernel.symbols().map(|file| format!(" {}", quote(&file.to_string_lossy())));
        let attach = quote(&format!("target remote {}", self.target));
        format!("gdb{} -ex {attach}", symbols.unwrap_or_default())
    }
}

impl Drop for GdbSocket {
    fn drop(&mut self) {
        let _ = self.file.as_ref().map(fs::remove_file);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_a_path_or_a_port_of_loopback() {
        for text in ["1234", ":1234", "localhost:1234", "127.0.0.1:1234"] {
            assert_eq!(text.parse().ok(), Some(GdbAddress::Loopback(1234)));
        }
        for text in ["gdb.sock", "./a:1"] {
            assert_eq!(text.parse().ok(), Some(GdbAddress::Socket(text.into())));
        }
        for text in ["", "0.0.0.0:1234", "tcp::1234", "[::]:1", "65536", "localhost:gdb"] {
            assert!(text.parse::<GdbAddress>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_file_in_the_way_is_left_alone() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let address = GdbAddress::Socket(file.path().to_owned());
        assert!(matches!(GdbSocket::listen(&address, Path::new("")), Err(Stop::BadInput(_))));
        assert!(file.path().is_file());
    }
}
