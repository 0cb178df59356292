//! The load: requests go out in bursts, and each must get its right reply.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use dns_wire::{Flags, Name, Question, Rtype, Writer};
use lisp_wire::{CONTROL_PORT, InstanceForm, IpEid, MapRequest, Prefix, Query};

use crate::expect::{Binding, Content, Expect, Verified};
use crate::socket::{BATCH, Socket};
use crate::subnet::Subnet;

/// Two full batches, which fit in a socket buffer of the default size.
pub(crate) const BURST: usize = 2 * BATCH;
const REPLY_TIMEOUT: Duration = Duration::from_secs(20);

/// A request, and the reply that it must get.
#[derive(Clone, Debug)]
pub(crate) struct Exchange {
    pub(crate) to: SocketAddrV4,
    pub(crate) request: Vec<u8>,
    pub(crate) expect: Expect,
}

impl Exchange {
    /// An ITR's Map-Request for `address`.
    pub(crate) fn lookup(server: Ipv4Addr, address: Prefix, binding: Binding) -> Self {
        Self::lookup_from(Subnet::of(server).router(), server, address, binding)
    }

    /// The same, from an ITR that wants the reply at `itr`.
    pub(crate) fn lookup_from(
        itr: SocketAddrV4,
        server: Ipv4Addr,
        address: Prefix,
        binding: Binding,
    ) -> Self {
        let nonce = rand::random();
        let mut request = Vec::with_capacity(128);
        let eid = IpEid::new(address, InstanceForm::default());
        MapRequest::encapsulated(nonce, itr.into(), eid, Query::MAX_HOPS, &mut request);
        let to = SocketAddrV4::new(server, CONTROL_PORT);
        Self { to, request, expect: Expect::Mapping(nonce, binding) }
    }

    /// A validating resolver's query for the TXT record at `name`.
    pub(crate) fn query(to: SocketAddrV4, name: Name, content: Content) -> Self {
        let id = rand::random();
        let mut request = Vec::with_capacity(128);
        let question = Question { name, rtype: Rtype::TXT };
        let flags = match content {
            Content::Validated { .. } => Flags::RECURSION_DESIRED,
            _ => Flags::default(),
        };
        Writer::query(&mut request, id, flags, &question, true);
        Self { to, request, expect: Expect::Dns(id, question, content) }
    }

    /// The same look-up of `address`, in a table whose prefixes are nested.
    pub(crate) fn among_holes(self, address: Prefix) -> Self {
        match self.expect {
            Expect::Mapping(nonce, binding) => {
                Self { expect: Expect::LongestMatch { nonce, address, binding }, ..self }
            }
            _ => self,
        }
    }

    /// The same request, to the echo at `to`.
    pub(crate) fn echoed(self, to: SocketAddrV4) -> Self {
        Self { to, expect: Expect::Bytes(self.request.clone()), request: self.request }
    }
}

pub(crate) struct Client {
    pub(crate) socket: Socket,
    verified: Verified,
}

impl Client {
    pub(crate) fn bind(address: SocketAddrV4) -> Result<Self> {
        let socket = Socket::bind(address)?;
        socket.inner.set_read_timeout(Some(REPLY_TIMEOUT))?;
        Ok(Self { socket, verified: Verified::default() })
    }

    /// A client at `address` that need not verify a signature which this one has verified.
    pub(crate) fn sibling(&self, address: SocketAddrV4) -> Result<Self> {
        Ok(Self { verified: self.verified.clone(), ..Self::bind(address)? })
    }

    pub(crate) fn address(&self) -> Result<SocketAddrV4> {
        self.socket.inner.local_addr()?.as_socket_ipv4().context("the load has no IPv4 address")
    }

    /// Sends the requests a burst at a time, and checks every reply.
    pub(crate) fn run(&mut self, exchanges: impl IntoIterator<Item = Exchange>) -> Result<()> {
        let mut exchanges = exchanges.into_iter().peekable();
        while exchanges.peek().is_some() {
            self.burst(exchanges.by_ref().take(BURST).collect())?;
        }
        Ok(())
    }

    /// Sends all requests, checks all replies, and tells how long the last took to come.
    pub(crate) fn burst(&mut self, open: VecDeque<Exchange>) -> Result<Duration> {
        let start = Instant::now();
        for Exchange { to, request, .. } in &open {
            self.socket.inner.send_to(request, &(*to).into())?;
        }
        Ok(self.collect(open)? - start)
    }

    /// Checks the replies to requests that have been sent, and returns when the last one arrived.
    pub(crate) fn collect(&mut self, mut open: VecDeque<Exchange>) -> Result<Instant> {
        let mut last = Instant::now();
        while let Some(&Exchange { to, .. }) = open.front() {
            let before = open.len();
            let replies = self.socket.receive(true)?;
            last = Instant::now();
            for reply in replies {
                let index =
                    open.iter().position(|exchange| exchange.expect.accepts(reply, &self.verified));
                let hex = || reply.iter().map(|byte| format!("{byte:02x}")).collect::<String>();
                open.remove(index.with_context(|| format!("a wrong reply from {to}: {}", hex()))?);
            }
            ensure!(open.len() < before, "{to} has left {before} requests unanswered");
        }
        Ok(last)
    }
}

#[cfg(test)]
mod tests {
    use std::net::{SocketAddr, UdpSocket};

    use lisp_wire::{LocatorSet, MapReply, Record};

    use super::*;

    /// Makes one look-up at a server that replies with `prefix` and `locator`.
    fn look_up(prefix: &str, locator: [u8; 4], nonce_error: u64) -> Result<()> {
        let any = SocketAddrV4::new(Ipv4Addr::LOCALHOST, 0);
        let server = UdpSocket::bind(any)?;
        let mut client = Client::bind(any)?;
        let right = Binding { prefix: "10.1.0.0/16".parse()?, locator: [127, 0, 0, 9].into() };
        let mut exchange = Exchange::lookup(*any.ip(), "10.1.2.3".parse()?, right);
        let (Expect::Mapping(nonce, _), SocketAddr::V4(to)) =
            (&exchange.expect, server.local_addr()?)
        else {
            unreachable!()
        };
        let locators = LocatorSet::of_ips(&[locator.into()]);
        let mut reply = Vec::new();
        let eid = IpEid::new(prefix.parse()?, InstanceForm::default());
        MapReply::new(nonce ^ nonce_error, [Record::new(eid, 1, locators.as_locators())])
            .encode(&mut reply);
        server.send_to(&reply, client.socket.inner.local_addr()?.as_socket().context("not IP")?)?;
        exchange.to = to;
        client.run([exchange])
    }

    #[test]
    fn a_wrong_reply_ends_the_run() {
        look_up("10.1.0.0/16", [127, 0, 0, 9], 0).unwrap();
        for wrong in [
            look_up("10.0.0.0/15", [127, 0, 0, 9], 0),
            look_up("10.1.0.0/16", [127, 0, 0, 8], 0),
            look_up("10.1.0.0/16", [127, 0, 0, 9], 1),
        ] {
            assert!(wrong.unwrap_err().to_string().starts_with("a wrong reply from 127.0.0.1"));
        }
    }
}
