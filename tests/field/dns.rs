//! Asking a DNS server.

use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::time::Duration;

use dns_wire::{Flags, Message, Name, Question, Rcode, Rtype, Section, Soa, Writer};
use eid_tree::{Node, Origin};

const WAIT: Option<Duration> = Some(Duration::from_secs(3));

pub(crate) fn name_of(eid: &str) -> Name {
    Origin::default().name(Node::Prefix(eid.parse().unwrap()))
}

pub(crate) fn query(name: &Name, rtype: Rtype, flags: Flags, dnssec_ok: bool) -> Vec<u8> {
    let mut query = Vec::new();
    Writer::query(&mut query, 1, flags, &Question { name: name.clone(), rtype }, dnssec_ok);
    query
}

/// Sends `query` to `ADDRESS:PORT` over UDP, and again over TCP if the response is truncated.
pub(crate) fn exchange(server: &str, query: &[u8]) -> Option<Vec<u8>> {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut response = vec![0; 4096];
    socket.connect(server).and(socket.set_read_timeout(WAIT)).unwrap();
    let length = socket.send(query).and_then(|_| socket.recv(&mut response)).ok()?;
    response.truncate(length);
    if Message::parse(&response).unwrap().flags.has(Flags::TRUNCATED) {
        let mut stream = TcpStream::connect(server).unwrap();
        let mut length = [0; 2];
        stream.set_read_timeout(WAIT).unwrap();
        stream.write_all(&[&(query.len() as u16).to_be_bytes(), query].concat()).unwrap();
        stream.read_exact(&mut length).unwrap();
        response.resize(u16::from_be_bytes(length).into(), 0);
        stream.read_exact(&mut response).unwrap();
    }
    Some(response)
}

/// The data of the first record that `server` answers with.
pub(crate) fn answer(server: &str, name: &Name, rtype: Rtype) -> Option<Vec<u8>> {
    let response = exchange(server, &query(name, rtype, Flags::default(), false))?;
    let response = Message::parse(&response).ok().filter(|m| m.rcode == Rcode::NOERROR)?;
    response.records(Section::Answer, rtype).next().map(|record| record.data.to_vec())
}

pub(crate) fn serial(server: &str, zone: &str) -> Option<u32> {
    Some(Soa::parse(&answer(server, &zone.parse().unwrap(), Rtype::SOA)?)?.serial)
}
