//! One DNS query at a time.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use dns_wire::{Flags, Message, Question, Writer};
use foldhash::HashMap;
use parking_lot::Mutex;

/// A server that limits its rate drops some queries, so the first waits are short.
const WAITS_MS: [u64; 5] = [200, 400, 800, 1600, 2000];
const TCP_WAIT: Duration = Duration::from_secs(5);
/// The time between two queries to one server. It gives half of the default rate limit, which
/// leaves the other half to the hosts that share this one's network.
const INTERVAL: Duration = Duration::from_millis(2);

/// Spaces out the queries of all threads to each server.
#[derive(Default)]
pub(super) struct Pacer {
    next_query: Mutex<HashMap<IpAddr, Instant>>,
}

impl Pacer {
    /// Books a query to `server`, and tells how long after `now` it may be sent.
    fn book(&self, server: IpAddr, now: Instant) -> Duration {
        // Servers do not limit loopback.
        if server.is_loopback() {
            return Duration::ZERO;
        }
        let mut next_query = self.next_query.lock();
        let next = next_query.entry(server).or_insert(now);
        let turn = now.max(*next);
        *next = turn + INTERVAL;
        turn - now
    }
}

pub(super) struct Client<'a> {
    server: SocketAddr,
    socket: UdpSocket,
    pacer: &'a Pacer,
}

impl<'a> Client<'a> {
    pub(super) fn new(server: SocketAddr, pacer: &'a Pacer) -> io::Result<Self> {
        let any: IpAddr = if server.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let socket = UdpSocket::bind((any, 0))?;
        socket.connect(server)?;
        Ok(Self { server, socket, pacer })
    }

    /// The server's whole response to `question`, with signatures. It is known to parse.
    pub(super) fn ask(&self, question: &Question) -> io::Result<Vec<u8>> {
        let id = rand::random();
        let mut query = Vec::new();
        Writer::query(&mut query, id, Flags::default(), question, true);
        let flags_if_ours = |bytes: &[u8]| {
            let message = Message::parse(bytes).ok()?;
            message.responds_to(id, question).then_some(message.flags)
        };
        let mut buffer = [0; 4096];
        for wait in WAITS_MS {
            std::thread::sleep(self.pacer.book(self.server.ip(), Instant::now()));
            self.socket.send(&query)?;
            let deadline = Instant::now() + Duration::from_millis(wait);
            while let Some(length) = self.receive(&mut buffer, deadline)? {
                let Some(flags) = flags_if_ours(&buffer[..length]) else { continue };
                if !flags.has(Flags::TRUNCATED) {
                    return Ok(buffer[..length].to_vec());
                }
                let whole = self.over_tcp(&query)?;
                return match flags_if_ours(&whole) {
                    Some(_) => Ok(whole),
                    None => Err(io::Error::other("a malformed TCP response")),
                };
            }
        }
        Err(io::ErrorKind::TimedOut.into())
    }

    fn receive(&self, buffer: &mut [u8], deadline: Instant) -> io::Result<Option<usize>> {
        use io::ErrorKind::{Interrupted, TimedOut, WouldBlock};
        let wait = deadline.saturating_duration_since(Instant::now());
        if wait.is_zero() {
            return Ok(None);
        }
        self.socket.set_read_timeout(Some(wait))?;
        match self.socket.recv(buffer) {
            Err(error) if matches!(error.kind(), WouldBlock | TimedOut | Interrupted) => Ok(None),
            received => received.map(Some),
        }
    }

    fn over_tcp(&self, query: &[u8]) -> io::Result<Vec<u8>> {
        let mut stream = TcpStream::connect_timeout(&self.server, TCP_WAIT)?;
        stream.set_read_timeout(Some(TCP_WAIT))?;
        stream.write_all(&[&(query.len() as u16).to_be_bytes(), query].concat())?;
        let mut length = [0; 2];
        stream.read_exact(&mut length)?;
        let mut response = vec![0; u16::from_be_bytes(length).into()];
        stream.read_exact(&mut response)?;
        Ok(response)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn queries_to_one_server_stay_under_its_default_rate_limit() {
        let pacer = Pacer::default();
        let now = Instant::now();
        let [server, other] = ["192.0.2.1", "192.0.2.2"].map(|text| text.parse().unwrap());
        let waits: Vec<_> = (0..5000).map(|_| pacer.book(server, now)).collect();
        let in_one_second = waits.iter().filter(|wait| wait.as_secs() == 0).count();
        assert_eq!(in_one_second as u32, lisp_tree_daemon::RateLimit::default().per_second / 2);
        assert_eq!(pacer.book(other, now), Duration::ZERO);
    }
}
