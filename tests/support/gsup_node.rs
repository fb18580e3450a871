//! The node's end of a GSUP connection.

use std::{
    io::{Read, Write},
    net::TcpStream,
    time::Duration,
};

use aucd_gsup::codec::{Bcd, Frame, Message, kind};

use crate::support::socket::unless_closed;

pub const PS: Option<u8> = Some(1);
pub const CS: Option<u8> = Some(2);

/// A message of this kind for the CS domain.
pub fn message(kind: u8, imsi: &str) -> Message {
    Message { kind, imsi: Bcd::from_digits(imsi.bytes()), domain: CS, ..Message::default() }
}

pub struct Node {
    stream: TcpStream,
    /// Every frame that has come, whole.
    pub frames: Vec<Vec<u8>>,
}

impl Node {
    pub fn connect(address: &str, name: &str) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        stream.set_nodelay(true).unwrap();
        let mut node = Self { stream, frames: Vec::new() };
        let mut greeting = Vec::new();
        let identity = Frame::IdentityResponse { serial_number: name.as_bytes() };
        [identity, Frame::IdentityAck].iter().for_each(|frame| frame.encode(&mut greeting));
        node.write(&greeting);
        node
    }

    /// A connection that the other end has closed shows at the next read.
    pub fn write(&mut self, bytes: &[u8]) {
        let _ = self.stream.write_all(bytes);
    }

    pub fn send(&mut self, message: &Message) {
        let mut frame = Vec::new();
        message.encode(&mut frame);
        self.write(&frame);
    }

    /// The next GSUP message.
    pub fn receive(&mut self) -> Message {
        loop {
            if let Frame::Gsup(payload) = self.frame().expect("the connection is closed") {
                return Message::decode(payload).unwrap();
            }
        }
    }

    pub fn ask(&mut self, message: Message) -> Message {
        self.send(&message);
        self.receive()
    }

    /// Updates the location, and returns the subscriber data that came.
    pub fn register(&mut self, imsi: &str, domain: Option<u8>) -> Message {
        let data = self.ask(Message { domain, ..message(kind::UPDATE_LOCATION, imsi) });
        assert_eq!(data.kind, kind::INSERT_DATA, "{data:?}");
        let result = self.ask(message(kind::result(kind::INSERT_DATA), imsi));
        assert_eq!(result.kind, kind::result(kind::UPDATE_LOCATION));
        data
    }

    /// Pings, and reads up to the pong.
    pub fn is_closed(&mut self) -> bool {
        self.write(&[0, 1, 0xfe, 0]);
        loop {
            match self.frame() {
                None => return true,
                Some(Frame::Pong) => return false,
                Some(_) => {}
            }
        }
    }

    pub fn frame(&mut self) -> Option<Frame<'_>> {
        let mut frame = vec![0; 3];
        unless_closed(self.stream.read_exact(&mut frame))?;
        frame.resize(3 + usize::from(u16::from_be_bytes([frame[0], frame[1]])), 0);
        unless_closed(self.stream.read_exact(&mut frame[3..]))?;
        self.frames.push(frame);
        Some(Frame::decode(self.frames.last()?).unwrap().unwrap().0)
    }
}
