//! Telling secondaries of a change (RFC 1996).

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use dns_wire::{Flags, Message, Name, Rcode};
use foldhash::HashMap;
use futures_util::future::join_all;
use lisp_tree_node::Now;
use tokio::net::UdpSocket;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use crate::policy::Policy;
use crate::transfer::{self, TransferSource};

/// A busy zone is announced once in a round, since each NOTIFY costs a transfer.
const ROUND: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(50);
/// How many NOTIFY messages to one secondary await their response at once.
const WINDOW: usize = 128;
/// How many rounds in a row a secondary may leave unanswered. Its own timer finds the change then.
const MAX_SILENT_ROUNDS: u8 = 5;

/// Announces each zone now, and again whenever its serial changes.
pub(super) async fn run(policy: Arc<ArcSwap<Policy>>, source: Arc<dyn TransferSource>) {
    let mut secondaries: Vec<Secondary> = Vec::new();
    // The revision of the zones that every secondary has acknowledged.
    let mut acknowledged = None;
    loop {
        let policy = policy.load_full();
        let addresses = &policy.transfer().notify;
        secondaries.retain(|secondary| addresses.contains(&secondary.address));
        for &address in addresses {
            if !secondaries.iter().any(|secondary| secondary.address == address) {
                secondaries.push(Secondary::new(address));
                acknowledged = None;
            }
        }
        if secondaries.is_empty() {
            sleep(ROUND).await;
            continue;
        }
        let revision = source.revision();
        if acknowledged == Some(revision) {
            sleep(POLL).await;
            continue;
        }
        let serials = source.serials();
        let end = Instant::now() + ROUND;
        let rounds =
            secondaries.iter_mut().map(|secondary| secondary.round(&policy, &serials, end));
        acknowledged = join_all(rounds).await.iter().all(|&is_done| is_done).then_some(revision);
        sleep_until(end).await;
    }
}

struct Secondary {
    address: SocketAddr,
    /// The serial of each zone when the secondary last responded to a NOTIFY for it.
    acknowledged: HashMap<Name, u32>,
    silent_rounds: u8,
}

impl Secondary {
    fn new(address: SocketAddr) -> Self {
        Self { address, acknowledged: HashMap::default(), silent_rounds: 0 }
    }

    /// Announces new serials until `end`, and tells whether none is left.
    async fn round(&mut self, policy: &Policy, serials: &[(Name, u32)], end: Instant) -> bool {
        let changed = self.unacknowledged(serials);
        let error =
            timeout_at(end, self.announce(policy, &changed)).await.ok().and_then(Result::err);
        let left = self.unacknowledged(serials).len();
        let was_silent = left > 0 && left == changed.len();
        self.silent_rounds = if was_silent { self.silent_rounds + 1 } else { 0 };
        if self.silent_rounds == MAX_SILENT_ROUNDS {
            let error = error.map(|error| error.to_string());
            tracing::warn!(secondary = %self.address, error, "no response to NOTIFY");
            self.acknowledged = serials.iter().cloned().collect();
            self.silent_rounds = 0;
            return true;
        }
        left == 0
    }

    fn unacknowledged<'a>(&self, serials: &'a [(Name, u32)]) -> Vec<&'a (Name, u32)> {
        serials
            .iter()
            .filter(|(apex, serial)| self.acknowledged.get(apex) != Some(serial))
            .collect()
    }

    async fn announce(&mut self, policy: &Policy, zones: &[&(Name, u32)]) -> io::Result<()> {
        let socket = self.connect(policy).await?;
        let key = policy.transfer().keys.first();
        let mut received = [0; 1024];
        for window in zones.chunks(WINDOW) {
            let mut id: u16 = rand::random();
            let mut waiting = HashMap::default();
            for &zone @ (apex, _) in window {
                id = id.wrapping_add(1);
                socket.send(&transfer::notify(id, apex, key, Now::real().unix())).await?;
                waiting.insert(id, zone);
            }
            while !waiting.is_empty() {
                let length = socket.recv(&mut received).await?;
                let Ok(response) = Message::parse(&received[..length]) else { continue };
                let Some((apex, serial)) = waiting.remove(&response.id) else { continue };
                if response.rcode != Rcode::NOERROR {
                    tracing::warn!(secondary = %self.address, zone = %apex, rcode = %response.rcode, "NOTIFY was refused");
                }
                // A rate limit sends a truncated response in place of acting on the message.
                if !response.flags.has(Flags::TRUNCATED) {
                    self.acknowledged.insert(apex.clone(), *serial);
                }
            }
        }
        Ok(())
    }

    async fn connect(&self, policy: &Policy) -> io::Result<UdpSocket> {
        let any: IpAddr = match self.address {
            SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
            SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let source = policy.sources.toward(self.address.ip());
        let source = source.map_or(any, |source| policy.sources.bind_address(source));
        let socket = UdpSocket::bind((source, 0)).await?;
        socket.connect(self.address).await?;
        Ok(socket)
    }
}
