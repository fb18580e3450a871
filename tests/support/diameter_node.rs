//! A node's end of a Diameter connection.

use std::{
    io::{Read, Write},
    net::TcpStream,
    time::Duration,
};

use aucd_aka::{Autn, Rand, Rejection, SyncFailure, Usim, kdf};
use aucd_diameter::{
    Identity,
    codec::{avp::Kind, *},
    write_capabilities,
};
use aucd_rig::{Daemon, Workdir, retry_interrupted, run};
use bytes::BytesMut;

use crate::support::socket::unless_closed;

/// The ULR-Flags of a first attach at an MME, and at an SGSN.
pub const AT_MME: u32 = 0x22;
pub const AT_SGSN: u32 = 0x20;

/// The identities that a phone derives from [`crate::support::card::IMSI`].
pub const PRIVATE: &str = "001010000000001@ims.mnc001.mcc001.3gppnetwork.org";
pub const TEMPORARY: &str = "sip:001010000000001@ims.mnc001.mcc001.3gppnetwork.org";

pub fn identity(host: &str) -> Identity {
    Identity { host: host.parse().unwrap(), realm: "localdomain".parse().unwrap() }
}

pub struct Node {
    stream: TcpStream,
    pub identity: Identity,
    received: BytesMut,
    /// Every message that has come.
    pub log: Vec<Message>,
}

impl Node {
    pub fn on(stream: TcpStream, host: &str) -> Self {
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        stream.set_nodelay(true).unwrap();
        Self { stream, identity: identity(host), received: BytesMut::new(), log: Vec::new() }
    }

    /// Connects without sending a Capabilities-Exchange-Request.
    pub fn silent(daemon: &Daemon, host: &str) -> Self {
        Self::on(TcpStream::connect(daemon.address("diameter")).unwrap(), host)
    }

    pub fn connect(daemon: &Daemon, host: &str) -> Self {
        let mut node = Self::silent(daemon, host);
        let greeting = node.base(command::CAPABILITIES_EXCHANGE, |out| {
            write_capabilities([127, 0, 0, 1].into(), out);
        });
        assert_eq!(node.exchange(&greeting).verdict(), Some(result::SUCCESS));
        node
    }

    pub fn base(&self, command: u32, more: impl FnOnce(&mut Writer)) -> Vec<u8> {
        let mut bytes = Vec::new();
        Header::request(application::BASE, command, 1).encode(&mut bytes, |out| {
            self.identity.write_origin(out);
            more(out);
        });
        bytes
    }

    pub fn request(
        &self,
        application: u32,
        command: u32,
        more: impl FnOnce(&mut Writer),
    ) -> Vec<u8> {
        let mut bytes = Vec::new();
        let header = Header::request(application, command, rand::random());
        self.identity.request(header, &identity("hss.localdomain"), &mut bytes, more);
        bytes
    }

    /// A connection that the other end has closed shows at the next read.
    pub fn write(&mut self, bytes: &[u8]) {
        let _ = self.stream.write_all(bytes);
    }

    /// Reads the next message. Returns `None` once the connection is closed.
    pub fn next(&mut self) -> Option<Message> {
        loop {
            if let Some(message) = Message::take(&mut self.received).unwrap() {
                self.log.push(message.clone());
                return Some(message);
            }
            let mut bytes = [0; 4096];
            match unless_closed(retry_interrupted(|| self.stream.read(&mut bytes)))? {
                0 => return None,
                length => self.received.extend(&bytes[..length]),
            }
        }
    }

    pub fn exchange(&mut self, request: &[u8]) -> Message {
        self.write(request);
        let answer = self.next().expect("the connection is closed");
        assert_eq!(answer.header.hop_by_hop.to_be_bytes(), request[12..16], "{answer:?}");
        answer
    }

    /// Takes a request of the daemon's, and answers it.
    pub fn serve(&mut self, command: u32) -> Message {
        let request = self.next().expect("the connection is closed");
        assert!(request.header.is_request() && request.header.command == command, "{request:?}");
        let mut answer = Vec::new();
        self.identity.answer(&request, result::SUCCESS, &mut answer, |out| {
            if command == command::CAPABILITIES_EXCHANGE {
                write_capabilities([127, 0, 0, 1].into(), out);
            }
        });
        self.write(&answer);
        request
    }

    pub fn s6a(&mut self, command: u32, imsi: &str, more: impl FnOnce(&mut Writer)) -> Message {
        let request = self.request(application::S6A, command, |out| {
            out.octets(avp::USER_NAME, imsi);
            out.octets(avp::VISITED_PLMN_ID, [0x00, 0xf1, 0x10]);
            more(out);
        });
        self.exchange(&request)
    }

    pub fn vectors(&mut self, imsi: &str, count: u32, failure: Option<SyncFailure>) -> Message {
        self.s6a(command::AUTHENTICATION_INFORMATION, imsi, |out| {
            out.group(avp::REQUESTED_EUTRAN_AUTHENTICATION_INFO, |out| {
                out.number(avp::NUMBER_OF_REQUESTED_VECTORS, count);
                if let Some(SyncFailure { rand, auts }) = failure {
                    out.octets(avp::RE_SYNCHRONIZATION_INFO, [&rand.0[..], &auts.0].concat());
                }
            });
        })
    }

    /// Sends a Cx request as the S-CSCF that this node's host names, and returns the answer.
    pub fn cx(
        &mut self,
        command: u32,
        identities: [&str; 2],
        more: impl FnOnce(&mut Writer),
    ) -> Message {
        let request = self.request(application::CX, command, |out| {
            for (kind, identity) in
                [avp::USER_NAME, avp::PUBLIC_IDENTITY].into_iter().zip(identities)
            {
                if !identity.is_empty() {
                    out.octets(kind, identity);
                }
            }
            out.octets(avp::SERVER_NAME, format!("sip:{}", self.identity.host));
            more(out);
        });
        self.exchange(&request)
    }

    pub fn challenge(&mut self, identities: [&str; 2], scheme: &str) -> Message {
        self.cx(command::MULTIMEDIA_AUTH, identities, |out| {
            out.group(avp::SIP_AUTH_DATA_ITEM, |out| {
                out.octets(avp::SIP_AUTHENTICATION_SCHEME, scheme)
            });
        })
    }

    pub fn register(&mut self, imsi: &str, flags: u32) -> Message {
        self.s6a(command::UPDATE_LOCATION, imsi, |out| out.number(avp::ULR_FLAGS, flags))
    }
}

/// Every AVP at the end of this path through groups.
pub fn find<'a>(message: &'a Message, path: &[Kind]) -> Vec<Avp<'a>> {
    let (last, groups) = path.split_last().unwrap();
    let mut level = vec![message.avps().unwrap()];
    for kind in groups {
        level =
            level.iter().flat_map(|group| group.all(*kind)).map(|it| it.group().unwrap()).collect();
    }
    level.iter().flat_map(|group| group.all(*last)).collect()
}

pub fn numbers(message: &Message, path: &[Kind]) -> Vec<u32> {
    find(message, path).iter().map(|avp| avp.number().unwrap()).collect()
}

pub fn texts<'a>(message: &'a Message, path: &[Kind]) -> Vec<&'a str> {
    find(message, path).iter().map(|avp| avp.text().unwrap()).collect()
}

pub fn eps_vectors(answer: &Message) -> Vec<Avp<'_>> {
    find(answer, &[avp::AUTHENTICATION_INFO, avp::E_UTRAN_VECTOR])
}

/// Challenges the card. If it accepts, it must agree on RES, and on KASME for the network 001-01.
pub fn challenge_eps(usim: &mut Usim, vector: Avp) -> Result<(), SyncFailure> {
    let part = |kind| vector.group().unwrap().required(kind).unwrap().data;
    let rand: Rand = part(avp::RAND).try_into().unwrap();
    let autn: Autn = part(avp::AUTN).try_into().unwrap();
    assert!(autn.0[6] & 0x80 != 0, "the separation bit is clear");
    match usim.authenticate(&rand, &autn) {
        Ok(answer) => {
            let kasme = kdf::kasme(&answer.ck, &answer.ik, &"001-01".parse().unwrap(), &autn);
            assert_eq!([answer.res.expose(), kasme.expose()], [part(avp::XRES), part(avp::KASME)]);
            Ok(())
        }
        Err(Rejection::SyncFailure(auts)) => Err(SyncFailure { rand, auts }),
        Err(Rejection::MacFailure) => panic!("the card found a wrong MAC"),
    }
}

/// Asserts that tshark finds nothing wrong in the messages, and returns its account of them.
pub fn dissect(workdir: &Workdir, messages: &[Message]) -> String {
    let line = |message: &Message| {
        let mut bytes = Vec::new();
        message.header.encode(&mut bytes, |out| out.raw(&message.body));
        format!("000000 {}\n", bytes.iter().map(|it| format!("{it:02x} ")).collect::<String>())
    };
    let dump: String = messages.iter().map(line).collect();
    run(workdir.program("text2pcap").args(["-T", "3868,40000", "-", "sent.pcap"]), &dump).ok();
    let tshark = |filter| {
        run(workdir.program("tshark").args(["-r", "sent.pcap", "-V", "-Y", filter]), "").ok()
    };
    assert_eq!(tshark("_ws.malformed || _ws.expert.severity >= warning || !diameter"), "");
    tshark("diameter")
}
