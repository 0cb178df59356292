use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use lisp_wire::{CONTROL_PORT, InstanceForm, IpEid, MapRequest, Message, Prefix, Query};
use tokio::net::UdpSocket;
use tokio::time::timeout;

use crate::reply::{Record, Reply};

/// Why a look-up has no reply.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ItrError {
    /// The system refused a socket or a datagram.
    #[error("cannot send to {0}: {1}")]
    Socket(IpAddr, io::Error),
    /// Every try went unanswered.
    #[error(
        "no reply from {0}; either nothing runs there, or it cannot resolve the address, \
         and `lisp-tree trace` shows why"
    )]
    Silence(IpAddr),
}

/// The asking side of an Ingress Tunnel Router: one look-up at a time, and no cache.
#[derive(Debug)]
pub struct Itr {
    socket: UdpSocket,
    local: SocketAddr,
    resolver: IpAddr,
    tries: u32,
    patience: Duration,
    buffer: Vec<u8>,
}

impl Itr {
    /// An ITR that asks `resolver` from `source`, or else from the address that the system picks.
    /// It tries three times, and waits two seconds after each.
    pub async fn new(resolver: IpAddr, source: Option<IpAddr>) -> Result<Self, ItrError> {
        let bind = async {
            let source = source.map_or_else(|| source_toward(resolver), Ok)?;
            let socket = UdpSocket::bind((source, 0)).await?;
            Ok((socket.local_addr()?, socket))
        };
        let (local, socket) = bind.await.map_err(|error| ItrError::Socket(resolver, error))?;
        let (tries, patience) = (3, Duration::from_secs(2));
        Ok(Self { socket, local, resolver, tries, patience, buffer: vec![0; 1 << 16] })
    }

    /// Sends each request up to `tries` times, and waits `patience` after each.
    pub fn with_tries(self, tries: u32, patience: Duration) -> Self {
        Self { tries, patience, ..self }
    }

    /// Sends an encapsulated Map-Request for `eid`, and waits for the Map-Reply.
    pub async fn lookup(&mut self, eid: Prefix) -> Result<Reply, ItrError> {
        let (nonce, mut request) = (rand::random(), Vec::new());
        let asked = IpEid::new(eid, InstanceForm::default());
        MapRequest::encapsulated(nonce, self.local, asked, Query::MAX_HOPS, &mut request);
        let (resolver, start) = (self.resolver, Instant::now());
        for _ in 0..self.tries {
            let sent = self.socket.send_to(&request, (resolver, CONTROL_PORT)).await;
            sent.map_err(|error| ItrError::Socket(resolver, error))?;
            if let Ok(received) = timeout(self.patience, self.reply_to(nonce)).await {
                let (from, records) = received.map_err(|e| ItrError::Socket(resolver, e))?;
                return Ok(Reply { eid, from, round_trip: start.elapsed(), records });
            }
        }
        Err(ItrError::Silence(resolver))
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

    /// Only the nonce tells a reply: it may come from an ETR or a Map-Server too.
    async fn reply_to(&mut self, nonce: u64) -> io::Result<(IpAddr, Vec<Record>)> {
        loop {
            let (length, from) = self.socket.recv_from(&mut self.buffer).await?;
            if let Ok(Message::Reply(reply)) = Message::decode(&self.buffer[..length])
                && reply.nonce == nonce
            {
                return Ok((from.ip(), reply.records.iter().filter_map(Record::new).collect()));
            }
        }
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
