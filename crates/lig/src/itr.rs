//! Look-ups over a socket.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use lisp_wire::{CONTROL_PORT, Key, MapRequest, Prefix};
use tokio::net::UdpSocket;
use tokio::time::timeout_at;

use crate::error::ItrError;
use crate::exchange::{Exchange, Received, SharedKey};
use crate::reply::Reply;
use crate::subject::Subject;

/// The asking side of an Ingress Tunnel Router: one look-up at a time, and no cache.
#[derive(Debug)]
pub struct Itr {
    socket: UdpSocket,
    local: SocketAddr,
    resolver: IpAddr,
    tries: u32,
    patience: Duration,
    lisp_sec: Option<Box<SharedKey>>,
    buffer: Vec<u8>,
}

impl Itr {
    /// An ITR that asks `resolver` from `source`, or else from the address that the system picks.
    /// It tries three times, and waits two seconds after each.
    pub async fn new(resolver: IpAddr, source: Option<IpAddr>) -> Result<Self, ItrError> {
        Self::on_port(resolver, source, 0).await
    }

    /// The same on a port of the caller's choice. A Map-Notify comes to port 4342.
    pub async fn on_port(
        resolver: IpAddr,
        source: Option<IpAddr>,
        port: u16,
    ) -> Result<Self, ItrError> {
        let bind = async {
            let source = source.map_or_else(|| source_toward(resolver), Ok)?;
            let socket = UdpSocket::bind((source, port)).await?;
            Ok((socket.local_addr()?, socket))
        };
        let (local, socket) = bind.await.map_err(|error| ItrError::Socket(resolver, error))?;
        Ok(Self {
            socket,
            local,
            resolver,
            tries: 3,
            patience: Duration::from_secs(2),
            lisp_sec: None,
            buffer: vec![0; 1 << 16],
        })
    }

    /// Sends each request up to `tries` times, and waits `patience` after each.
    pub fn with_tries(self, tries: u32, patience: Duration) -> Self {
        Self { tries, patience: patience.min(Duration::from_secs(86_400)), ..self }
    }

    /// Protects each request with LISP-SEC, under the `key` that the resolver has as `key_id`.
    /// A reply without LISP-SEC is then never accepted.
    pub fn with_lisp_sec(self, key_id: u8, key: Key) -> Self {
        Self { lisp_sec: Some(Box::new(SharedKey { id: key_id, key })), ..self }
    }

    /// Sends an encapsulated Map-Request for `eid`, and waits for the Map-Reply.
    pub async fn lookup(&mut self, eid: Prefix) -> Result<Reply, ItrError> {
        self.request(Subject::Prefix(eid)).await
    }

    /// The same for an address or a multicast entry.
    pub async fn request(&mut self, subject: Subject) -> Result<Reply, ItrError> {
        let exchange = self.exchange(&self.map_request(rand::random(), subject));
        let start = Instant::now();
        let mut failure = ItrError::Silence(self.resolver);
        for _ in 0..self.tries {
            self.ask(&exchange).await?;
            let deadline = tokio::time::Instant::now() + self.patience;
            while let Ok(received) = timeout_at(deadline, self.receive()).await {
                let (from, datagram) = received?;
                match exchange.receive(subject, &datagram) {
                    Received::Unrelated => {}
                    Received::Refused(error) => failure = ItrError::NotAuthentic(from.ip(), error),
                    Received::Reply(records, authentication) => {
                        let round_trip = start.elapsed();
                        return Ok(Reply::new(
                            subject,
                            from.ip(),
                            round_trip,
                            authentication,
                            &records,
                        ));
                    }
                }
            }
        }
        Err(failure)
    }

    /// Shares `eids` among `itrs`, which work side by side. The replies are in the order of `eids`.
    pub async fn lookup_all(
        itrs: &mut [Self],
        eids: &[Prefix],
    ) -> Result<Vec<Option<Reply>>, ItrError> {
        let next = AtomicUsize::new(0);
        let work = async |itr: &mut Self| {
            let mut replies = Vec::new();
            loop {
                let index = next.fetch_add(1, Ordering::Relaxed);
                let Some(&eid) = eids.get(index) else { return Ok(replies) };
                match itr.lookup(eid).await {
                    Ok(reply) => replies.push((index, reply)),
                    Err(ItrError::Silence(_)) => {}
                    Err(error) => return Err(error),
                }
            }
        };
        let mut replies = vec![None; eids.len()];
        for (index, reply) in try_join_all(itrs.iter_mut().map(work)).await?.into_iter().flatten() {
            replies[index] = Some(reply);
        }
        Ok(replies)
    }

    /// A request for `subject`, to be answered at this ITR.
    pub(crate) fn map_request(&self, nonce: u64, subject: Subject) -> MapRequest<'static> {
        MapRequest::new(nonce, self.local.ip(), subject.eid())
    }

    pub(crate) fn exchange(&self, request: &MapRequest<'_>) -> Exchange {
        Exchange::new(request, self.local, self.lisp_sec.as_deref())
    }

    pub(crate) fn uses_lisp_sec(&self) -> bool {
        self.lisp_sec.is_some()
    }

    pub(crate) fn resolver(&self) -> IpAddr {
        self.resolver
    }

    pub(crate) fn tries(&self) -> u32 {
        self.tries
    }

    pub(crate) fn patience(&self) -> Duration {
        self.patience
    }

    pub(crate) async fn ask(&self, exchange: &Exchange) -> Result<(), ItrError> {
        self.send(exchange.datagram(), SocketAddr::new(self.resolver, CONTROL_PORT)).await
    }

    pub(crate) async fn send(&self, message: &[u8], to: SocketAddr) -> Result<(), ItrError> {
        self.socket.send_to(message, to).await.map_err(|error| ItrError::Socket(to.ip(), error))?;
        Ok(())
    }

    pub(crate) async fn receive(&mut self) -> Result<(SocketAddr, Vec<u8>), ItrError> {
        let received = self.socket.recv_from(&mut self.buffer).await;
        let (length, from) = received.map_err(|error| ItrError::Socket(self.resolver, error))?;
        Ok((from, self.buffer[..length].to_vec()))
    }
}

/// Connecting a datagram socket sends nothing, but makes the system choose a source.
fn source_toward(peer: IpAddr) -> io::Result<IpAddr> {
    let any: IpAddr =
        if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = std::net::UdpSocket::bind((any, 0))?;
    socket.connect((peer, CONTROL_PORT))?;
    Ok(socket.local_addr()?.ip())
}
