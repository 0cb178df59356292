//! One DNS query at a time.

use std::io::{self, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, UdpSocket};
use std::time::{Duration, Instant};

use dns_wire::{Cookie, Flags, Message, Question, Rcode, Writer};
use foldhash::HashMap;
use parking_lot::Mutex;

/// A server that limits its rate drops some queries, so the first waits are short.
const WAITS_MS: [u64; 5] = [200, 400, 800, 1600, 2000];
const TCP_WAIT: Duration = Duration::from_secs(5);
/// The time between two queries to one server. It gives half of the default rate limit, which
/// leaves the other half to the hosts that share this one's network.
const INTERVAL: Duration = Duration::from_millis(2);

/// The response code by which a server asks for its cookie (RFC 7873 section 5.2.3).
const BADCOOKIE: Rcode = Rcode(23);

/// Keeps the queries of all threads clear of the servers' rate limits.
///
/// A server does not limit a client that proves its address with a DNS cookie. Until a server has
/// given one, the queries to it are spaced out.
#[derive(Default)]
pub(super) struct Pacer {
    servers: Mutex<HashMap<IpAddr, Server>>,
}

struct Server {
    next_query: Instant,
    cookies: Cookies,
}

#[derive(Clone)]
struct Cookies {
    client: [u8; 8],
    /// Empty until the server has sent one.
    server: Vec<u8>,
}

impl Pacer {
    /// Books a query to `address`. Gives how long after `now` it may be sent, and its cookies.
    fn book(&self, address: IpAddr, now: Instant) -> (Duration, Cookies) {
        let mut servers = self.servers.lock();
        let server = servers.entry(address).or_insert_with(|| Server {
            next_query: now,
            cookies: Cookies { client: rand::random(), server: Vec::new() },
        });
        // Servers do not limit loopback.
        if address.is_loopback() || !server.cookies.server.is_empty() {
            return (Duration::ZERO, server.cookies.clone());
        }
        let turn = now.max(server.next_query);
        server.next_query = turn + INTERVAL;
        (turn - now, server.cookies.clone())
    }

    fn remember(&self, address: IpAddr, cookie: Cookie<'_>) {
        if let Some(Server { cookies, .. }) = self.servers.lock().get_mut(&address)
            && cookies.client == *cookie.client
        {
            cookie.server.clone_into(&mut cookies.server);
        }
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
        let mut buffer = [0; 4096];
        for wait in WAITS_MS {
            let (delay, cookies) = self.pacer.book(self.server.ip(), Instant::now());
            let cookie = Cookie { client: &cookies.client, server: &cookies.server };
            let writer = Writer::request(&mut query, id, Flags::default(), question, Some(true));
            writer.finish_with_cookie(usize::MAX, Some(cookie));
            std::thread::sleep(delay);
            self.socket.send(&query)?;

            let deadline = Instant::now() + Duration::from_millis(wait);
            while let Some(length) = self.receive(&mut buffer, deadline)? {
                let Some(response) = response_to(id, question, &buffer[..length]) else { continue };
                if let Ok(Some(cookie)) = response.cookie() {
                    self.pacer.remember(self.server.ip(), cookie);
                }
                if response.rcode == BADCOOKIE {
                    break;
                }
                if !response.flags.has(Flags::TRUNCATED) {
                    return Ok(buffer[..length].to_vec());
                }
                let whole = self.over_tcp(&query)?;
                if response_to(id, question, &whole).is_none() {
                    return Err(io::Error::other("a malformed TCP response"));
                }
                return Ok(whole);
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

fn response_to<'a>(id: u16, question: &Question, bytes: &'a [u8]) -> Option<Message<'a>> {
    Message::parse(bytes).ok().filter(|message| message.responds_to(id, question))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn queries_to_one_server_stay_under_its_rate_limit_until_it_gives_a_cookie() {
        let pacer = Pacer::default();
        let now = Instant::now();
        let [server, other] = ["192.0.2.1", "192.0.2.2"].map(|text| text.parse().unwrap());
        let waits: Vec<_> = (0..5000).map(|_| pacer.book(server, now).0).collect();
        let in_one_second = waits.iter().filter(|wait| wait.as_secs() == 0).count();
        assert_eq!(in_one_second as u32, lisp_tree_daemon::RateLimit::default().per_second / 2);
        assert_eq!(pacer.book(other, now).0, Duration::ZERO);

        let client = pacer.book(server, now).1.client;
        pacer.remember(server, Cookie { client: &client, server: &[7; 16] });
        let (wait, cookies) = pacer.book(server, now);
        assert!(wait.is_zero() && cookies.server == [7; 16]);
    }
}
