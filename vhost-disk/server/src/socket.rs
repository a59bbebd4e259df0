//! A listening socket that only its user can reach, at a path of any length.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::libc::{O_DIRECTORY, O_NOFOLLOW, O_PATH};
use nix::sys::socket::{self, AddressFamily, Backlog, Shutdown, SockFlag, SockType, UnixAddr};
use nix::unistd::Pid;

/// What fits `sockaddr_un` beside the closing NUL.
const MAX_ADDRESS: usize = 107;

/// Why a drive cannot be served at a path.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ServeError {
    #[error("another server is listening on {}; stop it or choose another socket", .0.display())]
    SocketInUse(PathBuf),
    #[error("{} exists and is not a socket; remove it or choose another path", .0.display())]
    NotASocket(PathBuf),
    #[error("cannot listen on {}: {cause}", path.display())]
    Listen { path: PathBuf, cause: io::Error },
    #[error("cannot start a server thread: {0}")]
    Thread(io::Error),
}

pub(crate) struct Socket {
    listener: UnixListener,
    path: PathBuf,
    /// The socket's file, which gives it a short address and tells it from a later file there.
    file: File,
}

impl Socket {
    pub fn listen(path: &Path) -> Result<Self, ServeError> {
        clear(path)?;
        std::path::absolute(path).and_then(Self::create).map_err(failed_at(path))
    }

    /// Binds to a short name and links that to `path` last, so that whoever sees the file finds
    /// it private and listening.
    fn create(path: PathBuf) -> io::Result<Self> {
        let folder = open_path(path.parent().unwrap_or(&path), O_DIRECTORY)?;
        let staging = short_path(&folder).join(format!(".smrlab-{:016x}", crate::nonce()));
        let listener = new_socket(SockFlag::empty())?;
        socket::bind(listener.as_raw_fd(), &UnixAddr::new(&staging)?)?;
        let published = fs::set_permissions(&staging, Permissions::from_mode(0o600))
            .and_then(|()| Ok(socket::listen(&listener, Backlog::MAXCONN)?))
            .and_then(|()| fs::hard_link(&staging, &path));
        fs::remove_file(&staging)?;
        published?;
        Ok(Self { listener: listener.into(), file: open_path(&path, O_NOFOLLOW)?, path })
    }

    pub fn listener(&self) -> io::Result<UnixListener> {
        self.listener.try_clone()
    }

    /// What a client connects to: the path, or a name under `/proc` if the path is too long.
    pub fn address(&self) -> PathBuf {
        if self.path.as_os_str().len() <= MAX_ADDRESS {
            return self.path.clone();
        }
        format!("/proc/{}/fd/{}", std::process::id(), self.file.as_raw_fd()).into()
    }

    /// Makes every `accept`, waiting or to come, fail once the backlog is empty.
    pub fn stop_accepting(&self) {
        // It fails only for a descriptor that is no socket.
        let _ = socket::shutdown(self.listener.as_raw_fd(), Shutdown::Both);
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if let (Ok(ours), Ok(there)) = (self.file.metadata(), fs::symlink_metadata(&self.path))
            && (ours.dev(), ours.ino()) == (there.dev(), there.ino())
        {
            // A file that stays is replaced by the next server.
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Removes a socket that a dead server left at `path`, and refuses anything else that is there.
pub(crate) fn clear(path: &Path) -> Result<(), ServeError> {
    let failed = failed_at(path);
    match open_path(path, O_NOFOLLOW) {
        Ok(old) if !old.metadata().map_err(&failed)?.file_type().is_socket() => {
            Err(ServeError::NotASocket(path.to_owned()))
        }
        Ok(old) if has_listener(&old).map_err(&failed)? => {
            Err(ServeError::SocketInUse(path.to_owned()))
        }
        Ok(_) => fs::remove_file(path).map_err(failed),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        Err(error) => Err(failed(error)),
    }
}

/// The process at the other end, unless it is in a PID namespace that we cannot see into.
pub(crate) fn peer_of(stream: &UnixStream) -> Option<Pid> {
    let credentials = socket::getsockopt(stream, socket::sockopt::PeerCredentials).ok()?;
    (credentials.pid() > 0).then(|| Pid::from_raw(credentials.pid()))
}

/// Reaches a socket at a path of any length.
pub(crate) fn connect(path: &Path) -> io::Result<UnixStream> {
    UnixStream::connect(short_path(&open_path(path, 0)?))
}

fn failed_at(path: &Path) -> impl Fn(io::Error) -> ServeError {
    move |cause| ServeError::Listen { path: path.to_owned(), cause }
}

fn open_path(path: &Path, flags: i32) -> io::Result<File> {
    OpenOptions::new().read(true).custom_flags(O_PATH | flags).open(path)
}

fn short_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

fn new_socket(flags: SockFlag) -> nix::Result<OwnedFd> {
    socket::socket(AddressFamily::Unix, SockType::Stream, flags | SockFlag::SOCK_CLOEXEC, None)
}

fn has_listener(file: &File) -> io::Result<bool> {
    let probe = new_socket(SockFlag::SOCK_NONBLOCK)?;
    match socket::connect(probe.as_raw_fd(), &UnixAddr::new(&short_path(file))?) {
        Ok(()) | Err(Errno::EAGAIN) => Ok(true),
        Err(Errno::ECONNREFUSED) => Ok(false),
        Err(error) => Err(error.into()),
    }
}
