//! Telling a closed connection from a read that failed for another reason.

use std::io::{self, ErrorKind};

/// The result of a read, or `None` if the peer has closed the connection. Any other error panics.
#[track_caller]
pub fn unless_closed<T>(read: io::Result<T>) -> Option<T> {
    match read {
        Ok(value) => Some(value),
        Err(error) => match error.kind() {
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe => None,
            ErrorKind::WouldBlock => panic!("nothing came"),
            _ => panic!("cannot read from the connection: {error}"),
        },
    }
}
