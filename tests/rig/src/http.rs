use std::{
    io::{self, Read, Write},
    net::TcpStream,
    time::Duration,
};

/// Sends an HTTP request, and returns the status and the body. `line` is a method and a path.
pub(crate) fn request(
    address: &str,
    line: &str,
    headers: &str,
    body: &str,
) -> io::Result<(u16, String)> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(Duration::from_secs(60)))?;
    let request =
        format!("{line} HTTP/1.0\r\n{headers}Content-Length: {}\r\n\r\n{body}", body.len());
    stream.write_all(request.as_bytes())?;
    let mut response = String::new();
    stream.read_to_string(&mut response)?;
    let (head, body) = response.split_once("\r\n\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
    Ok((head[9..12].parse().map_err(io::Error::other)?, body.into()))
}
