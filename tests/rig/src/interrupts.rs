//! System calls that a signal has interrupted.

use std::io::{self, ErrorKind};

/// Repeats a read for as long as it fails with `EINTR`.
///
/// Linux never restarts a read from a socket that has a timeout (see signal(7)). Such a read fails
/// when the process is stopped and continued, and can fail when another thread's child ends.
/// `read_exact` and `read_to_end` repeat the read themselves, but `read` and `recv` do not.
pub fn retry_interrupted<T>(mut read: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match read() {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}
