//! The nodes for which `aucd_lab` has no load generator. Each asks for one vector at a time.

use std::{
    error::Error,
    io::{Read, Write},
    net::TcpStream,
    os::unix::net::UnixDatagram,
    thread,
};

use aucd_diameter::{
    Identity,
    codec::{Header, Message, application, avp, command, result},
    write_capabilities,
};
use bytes::BytesMut;

use crate::nodes::{DIAMETER, Node, PAUSE, RESPONSE_TIMEOUT};

/// An error is a connection that has failed.
type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

pub fn start(cx: Node, swx: Node, hostapd: Node) {
    repeat(cx, |node| multimedia_auth(node, application::CX, "Digest-AKAv1-MD5"));
    repeat(swx, |node| multimedia_auth(node, application::SWX, "EAP-AKA'"));
    repeat(hostapd, gateway);
}

fn repeat(node: Node, round: fn(&Node) -> Result) {
    thread::spawn(move || {
        while node.ledger.is_open() {
            if let Err(error) = round(&node) {
                node.ledger.broken(node.source.0, &error.to_string());
            }
            thread::sleep(PAUSE * 5);
        }
    });
}

fn multimedia_auth(node: &Node, application: u32, scheme: &str) -> Result {
    let identity = |host: &str| Identity {
        host: host.parse().unwrap(),
        realm: "localdomain".parse().unwrap(),
    };
    let own = identity(&format!("server-{application}-{}", node.source.1));
    let hss = identity("hss.localdomain");
    let mut stream = TcpStream::connect(&node.endpoints.diameter.address)?;
    stream.set_read_timeout(Some(RESPONSE_TIMEOUT))?;
    let mut request = Vec::new();
    Header::request(application::BASE, command::CAPABILITIES_EXCHANGE, 0).encode(
        &mut request,
        |out| {
            own.write_origin(out);
            write_capabilities([127, 0, 0, 1].into(), out);
        },
    );
    exchange(&mut stream, &request)?;

    for id in (1..).take_while(|_| node.ledger.is_open()) {
        let imsi = node.ledger.draw();
        let name = format!("{imsi}@ims.mnc001.mcc001.3gppnetwork.org");
        request.clear();
        own.request(
            Header::request(application, command::MULTIMEDIA_AUTH, id),
            &hss,
            &mut request,
            |out| {
                out.octets(avp::USER_NAME, &name);
                out.octets(avp::PUBLIC_IDENTITY, format!("sip:{name}"));
                out.octets(avp::SERVER_NAME, format!("sip:{}", own.host));
                out.group(avp::SIP_AUTH_DATA_ITEM, |out| {
                    out.octets(avp::SIP_AUTHENTICATION_SCHEME, scheme)
                });
            },
        );
        let answer = exchange(&mut stream, &request)?;
        match answer.verdict().ok_or("no result")? {
            result::SUCCESS => {
                let item = answer.avps()?.required(avp::SIP_AUTH_DATA_ITEM)?.group()?;
                let (rand, autn) = item.required(avp::SIP_AUTHENTICATE)?.data.split_at(16);
                node.enter(imsi, (rand.try_into()?, autn.try_into()?));
            }
            other => node.ledger.refused(node.source.0, format!("{other:?}"), 1, DIAMETER),
        }
        thread::sleep(PAUSE);
    }
    Ok(())
}

/// The daemon's other requests go unanswered.
fn exchange(stream: &mut TcpStream, request: &[u8]) -> Result<Message> {
    stream.write_all(request)?;
    loop {
        let mut start = [0; 4];
        stream.read_exact(&mut start)?;
        let mut bytes = BytesMut::from(&start[..]);
        bytes.resize((u32::from_be_bytes(start) & 0xff_ffff) as usize, 0);
        stream.read_exact(&mut bytes[4..])?;
        match Message::take(&mut bytes)?.ok_or("half a message")? {
            answer if !answer.header.is_request() => return Ok(answer),
            request if request.header.command == command::DISCONNECT_PEER => {
                return Err("a drain".into());
            }
            _ => {}
        }
    }
}

fn gateway(node: &Node) -> Result {
    let folder = tempfile::tempdir()?;
    let socket = UnixDatagram::bind(folder.path().join("hostapd"))?;
    socket.set_read_timeout(Some(RESPONSE_TIMEOUT / 8))?;
    while node.ledger.is_open() {
        socket.send_to(
            format!("AKA-REQ-AUTH {}", node.ledger.draw()).as_bytes(),
            node.endpoints.hostapd(),
        )?;
        let mut reply = [0; 1000];
        let length = aucd_rig::retry_interrupted(|| socket.recv(&mut reply))?;
        match str::from_utf8(&reply[..length])?.split(' ').collect::<Vec<_>>()[..] {
            [_, imsi, rand, autn, ..] => node.enter(imsi.parse()?, (rand.parse()?, autn.parse()?)),
            // The protocol has no other refusal.
            [.., answer] => node.ledger.refused(node.source.0, answer.into(), 1, &["FAILURE"]),
            [] => {}
        }
        thread::sleep(PAUSE);
    }
    Ok(())
}
