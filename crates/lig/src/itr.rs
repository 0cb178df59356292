use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use lisp_wire::{CONTROL_PORT, MapRequest, Message, Prefix, Query};
use tokio::net::UdpSocket;
use tokio::time::timeout_at;

use crate::{Reply, Subject};

/// Why a look-up has no reply.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ItrError {
    /// The system refused a socket or a datagram.
    #[error("cannot use a socket toward {0}: {1}")]
    Socket(IpAddr, io::Error),
    /// Every try went unanswered.
    #[error(
        "no reply from {0}; either nothing runs there, or it cannot resolve the address, \
         and `lisp-tree trace` shows why"
    )]
    Silence(IpAddr),
    /// A subscription got a plain Map-Reply.
    #[error(
        "{0} did not take the subscription; the address's Map-Server needs a [[subscriber]] for this ITR"
    )]
    NotSubscribed(IpAddr),
    /// A subscription's first Map-Notify is not authentic.
    #[error("the Map-Notify from {0} is under another key")]
    WrongKey(IpAddr),
}

/// The asking side of an Ingress Tunnel Router: one look-up at a time, and no cache.
#[derive(Debug)]
pub struct Itr {
    socket: UdpSocket,
    pub(crate) local: SocketAddr,
    pub(crate) resolver: IpAddr,
    pub(crate) tries: u32,
    pub(crate) patience: Duration,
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
        let (tries, patience) = (3, Duration::from_secs(2));
        Ok(Self { socket, local, resolver, tries, patience, buffer: vec![0; 1 << 16] })
    }

    /// Sends each request up to `tries` times, and waits `patience` after each.
    pub fn with_tries(self, tries: u32, patience: Duration) -> Self {
        Self { tries, patience: patience.min(Duration::from_secs(86_400)), ..self }
    }

    /// Sends an encapsulated Map-Request for `eid`, and waits for the Map-Reply.
    pub async fn lookup(&mut self, eid: Prefix) -> Result<Reply, ItrError> {
        self.request(Subject::Prefix(eid)).await
    }

    /// The same for an address or a multicast entry.
    pub async fn request(&mut self, subject: Subject) -> Result<Reply, ItrError> {
        let (nonce, mut request) = (rand::random(), Vec::new());
        MapRequest::encapsulated(nonce, self.local, subject.eid(), Query::MAX_HOPS, &mut request);
        let start = Instant::now();
        for _ in 0..self.tries {
            self.ask(&request).await?;
            let deadline = tokio::time::Instant::now() + self.patience;
            while let Ok(received) = timeout_at(deadline, self.receive()).await {
                // Only the nonce tells a reply: it may come from an ETR or a Map-Server too.
                let (from, message) = received?;
                if let Ok(Message::Reply(reply)) = Message::decode(&message)
                    && reply.nonce == nonce
                {
                    return Ok(Reply::new(subject, from.ip(), start.elapsed(), &reply.records));
                }
            }
        }
        Err(ItrError::Silence(self.resolver))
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

    pub(crate) async fn ask(&self, request: &[u8]) -> Result<(), ItrError> {
        self.send(request, SocketAddr::new(self.resolver, CONTROL_PORT)).await
    }

    pub(crate) async fn send(&self, message: &[u8], to: SocketAddr) -> Result<(), ItrError> {
        self.socket.send_to(message, to).await.map(drop).map_err(|e| ItrError::Socket(to.ip(), e))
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
