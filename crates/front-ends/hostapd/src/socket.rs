//! The socket file, whose mode is the only access control.

use std::{
    fs::{self, Permissions},
    io::{self, ErrorKind},
    os::unix::{
        fs::{FileTypeExt, PermissionsExt},
        net::UnixDatagram,
    },
    path::{Path, PathBuf},
};

use rustix::{fs::Mode, process::umask};

/// The bound socket. Dropping it removes its file.
pub struct Socket {
    pub(crate) receiver: tokio::net::UnixDatagram,
    /// A second handle to the socket, for replies. A reply never waits, so a hostapd that does not
    /// read cannot hold the daemon up.
    sender: UnixDatagram,
    path: PathBuf,
}

impl Socket {
    pub fn bind(path: &Path, is_for_group: bool) -> io::Result<Self> {
        remove_if_stale(path)?;
        // The umask ensures that the file is never open to others, even before its mode is set.
        let previous_umask = umask(Mode::from_raw_mode(0o177));
        let bound = UnixDatagram::bind(path);
        umask(previous_umask);
        let sender = bound?;
        fs::set_permissions(
            path,
            Permissions::from_mode(if is_for_group { 0o660 } else { 0o600 }),
        )?;
        sender.set_nonblocking(true)?;
        let receiver = tokio::net::UnixDatagram::from_std(sender.try_clone()?)?;
        Ok(Self { receiver, sender, path: path.into() })
    }

    pub(crate) fn reply(&self, reply: Option<String>, to: &tokio::net::unix::SocketAddr) {
        let to = to.clone().into();
        if let Some(Err(error)) = reply.map(|reply| self.sender.send_to_addr(reply.as_bytes(), &to))
        {
            tracing::warn!(%error, "cannot reply to hostapd, whose own socket aucd must see and be allowed to write");
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Removes a socket file that a crash has left. Any other file, and a socket that is in use, stay
/// and make the binding fail.
fn remove_if_stale(path: &Path) -> io::Result<()> {
    let is_socket = path.symlink_metadata().is_ok_and(|found| found.file_type().is_socket());
    let is_dead = |error: io::Error| error.kind() == ErrorKind::ConnectionRefused;
    if is_socket && UnixDatagram::unbound()?.connect(path).is_err_and(is_dead) {
        fs::remove_file(path)?;
    }
    Ok(())
}
