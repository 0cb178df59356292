//! One DNS query at a time.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use dns_wire::{Flags, Message, Question, Writer};

/// A server that limits its rate drops some queries, so the first waits are short.
const WAITS_MS: [u64; 5] = [200, 400, 800, 1600, 2000];
const TCP_WAIT: Duration = Duration::from_secs(5);

pub(super) struct Client {
    server: SocketAddr,
    socket: UdpSocket,
}

impl Client {
    pub(super) fn new(server: SocketAddr) -> io::Result<Self> {
        let any: IpAddr = if server.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let socket = UdpSocket::bind((any, 0))?;
        socket.connect(server)?;
        Ok(Self { server, socket })
    }

    /// The server's whole response to `question`, with signatures. It parses.
    pub(super) fn ask(&self, question: &Question) -> io::Result<Vec<u8>> {
        let (id, mut query, mut buffer) = (rand::random(), Vec::new(), [0; 4096]);
        Writer::query(&mut query, id, Flags::default(), question, true);
        let flags = |bytes: &[u8]| {
            Message::parse(bytes).ok().filter(|m| m.responds_to(id, question)).map(|m| m.flags)
        };
        for wait in WAITS_MS {
            self.socket.send(&query)?;
            let deadline = Instant::now() + Duration::from_millis(wait);
            while let Some(length) = self.receive(&mut buffer, deadline)? {
                match flags(&buffer[..length]) {
                    Some(flags) if !flags.has(Flags::TRUNCATED) => {
                        return Ok(buffer[..length].to_vec());
                    }
                    Some(_) => {
                        let whole = Some(self.over_tcp(&query)?).filter(|r| flags(r).is_some());
                        return whole.ok_or_else(|| io::Error::other("a malformed TCP response"));
                    }
                    None => {}
                }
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
        let (mut stream, mut length) =
            (TcpStream::connect_timeout(&self.server, TCP_WAIT)?, [0; 2]);
        stream.set_read_timeout(Some(TCP_WAIT))?;
        stream.write_all(&[&(query.len() as u16).to_be_bytes(), query].concat())?;
        stream.read_exact(&mut length)?;
        let mut response = vec![0; u16::from_be_bytes(length).into()];
        stream.read_exact(&mut response).map(|()| response)
    }
}
