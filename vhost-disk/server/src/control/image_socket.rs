//! The way from an image to its server: an abstract socket, named by the image's device and inode.
//! It is no file, so nothing stays behind when the server is killed.

use std::fs::Metadata;
use std::io;
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::Path;
use std::thread::{self, JoinHandle};

use nix::sys::socket::{self, AddressFamily, Shutdown, SockFlag, SockType, UnixAddr, sockopt};
use nix::unistd::Uid;
use smrlab_drive::DriveHandle;

use super::{ControlError, ControlRequest, INFO_TIMEOUT, Report, Response, accept_all, unanswered};

/// Sends each client the answer to [`ControlRequest::info`], until it is dropped. It reads no
/// request, so nobody can change the drive through it.
pub struct ImageSocket {
    listener: UnixListener,
    thread: Option<JoinHandle<()>>,
}

impl ImageSocket {
    /// `image` is the file that the drive was opened from.
    pub fn start(handle: DriveHandle, image: &Path) -> io::Result<Self> {
        let address = SocketAddr::from_abstract_name(name_of(&image.metadata()?))?;
        let listener = UnixListener::bind_addr(&address)?;
        let answer = move |stream: &UnixStream| {
            if !is_trusted(user_of(stream)?) {
                return Ok(());
            }
            Response::send(ControlRequest::info().execute(&handle), stream)
        };
        let accepting = listener.try_clone()?;
        let thread = thread::Builder::new().name("image socket".into());
        Ok(Self { listener, thread: Some(thread.spawn(move || accept_all(&accepting, answer))?) })
    }

    /// Asks the server of `image`. Returns `None` if it has none that this user may ask.
    pub fn ask(image: &Path) -> Option<Result<Report, ControlError>> {
        let file = image.metadata().ok()?;
        let stream = connect(&name_of(&file)).ok()?;
        let (server, client) = (user_of(&stream).ok()?, Uid::effective());
        // Root may ask any server, but believes another user's only about that user's own image.
        let may_ask = server == client || (client.is_root() && server.as_raw() == file.uid());
        may_ask.then(|| {
            stream.set_read_timeout(Some(INFO_TIMEOUT)).map_err(unanswered)?;
            Response::receive(&stream)
        })
    }
}

impl Drop for ImageSocket {
    fn drop(&mut self) {
        // It fails only for a descriptor that is no socket.
        let _ = socket::shutdown(self.listener.as_raw_fd(), Shutdown::Both);
        // A panic has been printed already.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn name_of(image: &Metadata) -> String {
    format!("smrlab/image/{}/{}", image.dev(), image.ino())
}

/// Fails instead of waiting if the listener's backlog is full, since it may be anybody's.
fn connect(name: &str) -> io::Result<UnixStream> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let stream = socket::socket(AddressFamily::Unix, SockType::Stream, flags, None)?;
    socket::connect(stream.as_raw_fd(), &UnixAddr::new_abstract(name.as_bytes())?)?;
    let stream = UnixStream::from(stream);
    stream.set_nonblocking(false)?;
    Ok(stream)
}

/// An abstract socket has no permissions, so each end has to check who the other is.
fn user_of(stream: &UnixStream) -> io::Result<Uid> {
    Ok(socket::getsockopt(stream, sockopt::PeerCredentials)?.uid().into())
}

/// These are the users who could open a socket of mode 0600.
fn is_trusted(client: Uid) -> bool {
    client == Uid::effective() || client.is_root()
}
