//! The `Node` trait, and the time and routes that a node is given.

use std::net::{IpAddr, SocketAddr};
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

/// A moment, real or virtual.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Now {
    /// Time since some start. It never steps, so deadlines are set on it.
    pub steady: Duration,
    /// Time since 1970, for signatures, serials and nonces.
    pub wall: Duration,
}

impl Now {
    /// Reads the system's clocks.
    pub fn real() -> Self {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        Self { steady: START.elapsed(), wall: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default() }
    }

    /// Seconds since 1970, as DNS counts them.
    pub fn unix(self) -> u32 {
        self.wall.as_secs() as u32
    }
}

impl std::ops::Add<Duration> for Now {
    type Output = Self;

    fn add(self, elapsed: Duration) -> Self {
        Self { steady: self.steady + elapsed, wall: self.wall + elapsed }
    }
}

/// How a message travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Via {
    /// A datagram.
    Udp,
    /// A connection that the peer opened. Each message received on it gets one in reply.
    Accepted,
    /// A DNS query over TCP.
    Tcp,
    /// A DNS query over TLS.
    Tls,
    /// A DNS query over UDP, sent by a stub resolver from a port of its own.
    Stub,
}

/// The two ends of a message, seen from the node that sends or receives it.
///
/// For [`Via::Tcp`], [`Via::Tls`] and [`Via::Stub`] the local port means nothing. The response
/// comes back on the same route, and an empty message means that the exchange failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Route {
    /// This node's end.
    pub local: SocketAddr,
    /// The other end.
    pub peer: SocketAddr,
    /// What lies between.
    pub via: Via,
}

impl Route {
    /// A datagram's route.
    pub fn udp(local: SocketAddr, peer: SocketAddr) -> Self {
        Self { local, peer, via: Via::Udp }
    }
}

/// Where a [`Node`] puts what it sends.
pub trait Transport {
    /// Sends `message`, or loses it.
    fn send(&mut self, route: Route, message: &[u8]);

    /// An unpredictable UDP port on `local` to send a query from now. It stays open for
    /// replies for at least six seconds.
    fn query_port(&mut self, local: IpAddr) -> Option<u16>;

    /// Like [`query_port`](Self::query_port), for a Map-Request. It is never a port that DNS
    /// queries leave from, since a site that knew those could forge DNS responses more easily.
    fn map_request_port(&mut self, local: IpAddr) -> Option<u16> {
        self.query_port(local)
    }
}

/// Collects what is sent, for tests that call a node directly. Its one query port is 49152.
impl Transport for Vec<(Route, Vec<u8>)> {
    fn send(&mut self, route: Route, message: &[u8]) {
        self.push((route, message.to_vec()));
    }

    fn query_port(&mut self, _: IpAddr) -> Option<u16> {
        Some(49152)
    }
}

/// Protocol logic that does no I/O and reads no clock.
pub trait Node: Send + 'static {
    /// Handles one message.
    fn receive(&mut self, now: Now, route: Route, message: &[u8], out: &mut dyn Transport);

    /// Sees a batch of datagrams, with their senders, just before it is given each. A node with
    /// large tables can have the memory that they need fetched side by side. It changes nothing.
    fn prefetch(&mut self, local: SocketAddr, datagrams: &[(SocketAddr, &[u8])]) {
        #[expect(deprecated, reason = "a node may implement the older name")]
        self.foresee(local, datagrams);
    }

    /// The older name of [`prefetch`](Self::prefetch).
    #[deprecated = "renamed to `prefetch`"]
    fn foresee(&mut self, _local: SocketAddr, _datagrams: &[(SocketAddr, &[u8])]) {}

    /// When, on [`Now::steady`], the node next needs [`wake`](Self::wake). This is asked often.
    fn deadline(&self) -> Option<Duration>;

    /// Does what has come due. It may also be called early.
    fn wake(&mut self, now: Now, out: &mut dyn Transport);
}
