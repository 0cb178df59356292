//! Sharing registrations between a Map-Server's replicas, by NOTIFY and IXFR under TSIG.
//!
//! Each replica is the only writer of what routers have told it. It serves that as a zone
//! (`primary`), fetches each other replica's (`secondary`), and keeps what it fetched beside its
//! own registrations (`copies`). Which of them count is decided in `registration`, by a rule that
//! gives the same result on every replica.

mod copies;
mod error;
mod peer;
mod primary;
mod row;
mod secondary;
mod zone;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use dns_wire::{Flags, Message, Rcode, Section, Writer};
use lisp_tree_authority::tsig::Keyring;
use lisp_tree_authority::{TsigAlgorithm, TsigKey, transfer};
use lisp_tree_daemon::{Problem, Sources};
use lisp_tree_node::{DropCounts, Now, Route, Transport, Via};
use parking_lot::Mutex;

use self::error::ReplicaDrop;
use self::peer::Peer;
use self::zone::PageFlags;
use crate::config::Config;
use crate::registration::{LIFETIME_SECONDS, ReplicaId};
use crate::state::{Shared, State};
use crate::status;

/// How often changes are announced. All that come in between share one transfer.
const TICK: Duration = Duration::from_millis(50);
/// How often a server without replicas looks whether a reload has given it some.
const IDLE_TICK: Duration = Duration::from_secs(1);

/// Whoever locks both takes this before the [`State`].
pub(crate) type SharedReplication = Arc<Mutex<Replication>>;

/// Why the server does not yet call any site "not registered".
#[derive(Clone, Copy, Debug, PartialEq)]
enum Startup {
    /// Copies are not stored, so it waits for each replica's, unless that replica is down.
    Copying,
    /// It has lost its own registrations too, and waits for a replica that has them.
    Restoring,
    Done,
}

pub(crate) struct Replication {
    state: Shared,
    /// The `replica_key`, to sign with and to verify with. Without one there are no peers.
    key: Option<(TsigKey, Keyring)>,
    peers: Vec<Peer>,
    startup: Startup,
    /// A server that starts without registrations may have had some, until this time.
    incomplete_until: Duration,
    drops: DropCounts,
}

impl Replication {
    /// The replication of a server that has just read its store, and serves on `own`.
    pub(crate) fn start(
        config: &Config,
        own: &[IpAddr],
        state: Shared,
        now: Now,
    ) -> SharedReplication {
        let has_lost_state = state.read().recovery().is_under_way();
        let is_empty = state.read().database().registered().next().is_none();
        let lifetime = Duration::from_secs(LIFETIME_SECONDS.into());
        let mut replication = Self {
            state: state.clone(),
            key: None,
            peers: Vec::new(),
            startup: Startup::Done,
            incomplete_until: if has_lost_state || is_empty {
                now.steady + lifetime
            } else {
                now.steady
            },
            drops: DropCounts::default(),
        };
        replication.configure(config, own, &mut state.write(), now);
        if has_lost_state {
            replication.startup = Startup::Restoring;
        } else if !replication.peers.is_empty() {
            replication.startup = Startup::Copying;
            state.write().start_recovery(now.unix().saturating_add(LIFETIME_SECONDS), now);
        }
        Arc::new(Mutex::new(replication))
    }

    /// Takes up the replicas and the key of `config`.
    pub(crate) fn configure(
        &mut self,
        config: &Config,
        own: &[IpAddr],
        state: &mut State,
        now: Now,
    ) {
        self.key = config.replica_key.as_ref().map(|secret| {
            let key = TsigKey::new(zone::apex(), TsigAlgorithm::HmacSha256, secret.secret().into());
            let mut keyring = Keyring::default();
            keyring.add(&key).expect("the keyring is empty");
            (key, keyring)
        });
        let addresses = peer_addresses(config, own);
        for gone in self.peers.extract_if(.., |peer| !addresses.contains(&peer.address())) {
            gone.remove(state, now);
        }
        // The new config may accept registrations that the old one refused.
        for peer in &mut self.peers {
            peer.start_over();
        }
        for address in addresses {
            let is_new = self.peers.iter().all(|peer| peer.address() != address);
            let mut ids = (1..=u8::MAX).filter_map(ReplicaId::new);
            let free = ids.find(|&id| self.peers.iter().all(|peer| peer.id() != id));
            if let Some(id) = free.filter(|_| is_new) {
                self.peers.push(Peer::new(id, address, now));
                state.start_change_log();
            }
        }
    }

    /// Sends what is due, and returns when to be called again.
    pub(crate) fn poll(
        &mut self,
        sources: &Sources,
        now: Now,
        out: &mut dyn Transport,
    ) -> Duration {
        // An address that has come up on this machine is no longer another replica's.
        let is_own = |peer: &mut Peer| sources.is_own(peer.address().ip());
        for own in self.peers.extract_if(.., is_own) {
            own.remove(&mut self.state.write(), now);
        }
        for peer in &mut self.peers {
            peer.expire(&self.state, now);
            if let Some((key, _)) = &self.key
                && let Some(source) = sources.toward(peer.address().ip())
            {
                peer.send(source, key, &self.state, now, out);
            }
        }
        self.end_startup(now);
        now.steady + if self.peers.is_empty() { IDLE_TICK } else { TICK }
    }

    fn end_startup(&mut self, now: Now) {
        let has_copies = !self.peers.iter().any(Peer::is_awaited);
        let has_ended = match self.startup {
            Startup::Copying => has_copies,
            Startup::Restoring if has_copies && self.peers.iter().any(Peer::has_restored) => true,
            Startup::Restoring => !self.state.read().recovery().is_under_way(),
            Startup::Done => false,
        };
        if has_ended {
            self.startup = Startup::Done;
            self.state.write().end_recovery(now);
        }
    }

    pub(crate) fn has_peer(&self, address: SocketAddr) -> bool {
        self.peers.iter().any(|peer| peer.address() == address)
    }

    /// Takes a DNS message about the replicas' zone, or the empty one of a failed connection.
    pub(crate) fn receive(
        &mut self,
        sources: &Sources,
        now: Now,
        route: Route,
        bytes: &[u8],
        out: &mut dyn Transport,
    ) {
        let result = match Message::parse(bytes) {
            Err(_) if bytes.is_empty() => {
                self.peer_at(route.peer.ip()).map(|index| self.peers[index].connection_failed(now))
            }
            Err(_) => Err(ReplicaDrop::Malformed),
            Ok(query) if !query.flags.has(Flags::RESPONSE) => self.serve(&query, route, now, out),
            Ok(_) if route.via == Via::Tcp => self.take_transfer(bytes, route, now),
            // A NOTIFY is repeated until the transfer comes, so its response changes nothing.
            Ok(_) => return,
        };
        match result {
            Ok(()) => _ = self.poll(sources, now, out),
            Err(reason) => self.drops.record_at(now, route.peer, &reason),
        }
    }

    fn peer_at(&self, address: IpAddr) -> Result<usize, ReplicaDrop> {
        let found = self.peers.iter().position(|peer| peer.address().ip() == address);
        found.ok_or(ReplicaDrop::Stranger)
    }

    fn take_transfer(
        &mut self,
        response: &[u8],
        route: Route,
        now: Now,
    ) -> Result<(), ReplicaDrop> {
        let index = self.peer_at(route.peer.ip())?;
        let restores = now.steady < self.incomplete_until;
        self.peers[index].receive(response, restores, &self.state, &mut self.drops, now)
    }

    /// Answers a NOTIFY or a request for a transfer. A refusal goes only to a connection, whose
    /// sender cannot be forged.
    fn serve(
        &mut self,
        query: &Message<'_>,
        route: Route,
        now: Now,
        out: &mut dyn Transport,
    ) -> Result<(), ReplicaDrop> {
        let mut session = self.key.as_ref().and_then(|(_, keys)| keys.verify(query, now.unix()));
        let authentic = match &session {
            Some(session) => session.key_name().map_err(ReplicaDrop::Tsig),
            None => Err(ReplicaDrop::Unsigned),
        };
        let sender = self.peer_at(route.peer.ip()).and_then(|index| authentic.map(|_| index));

        let mut response = Vec::new();
        let mut writer = Writer::response(&mut response, query);
        let result = sender.and_then(|index| self.answer(index, query, route, &mut writer, now));
        match &result {
            Ok(()) => writer.set(Flags::AUTHORITATIVE),
            Err(_) if route.via == Via::Udp => return result,
            Err(ReplicaDrop::Tsig(error)) => writer.set_rcode(error.rcode()),
            Err(_) => writer.set_rcode(Rcode::REFUSED),
        }
        writer.finish(usize::MAX);
        if let Some(session) = &mut session {
            session.sign(&mut response, now.unix());
        }
        out.send(route, &response);
        result
    }

    fn answer(
        &mut self,
        peer: usize,
        query: &Message<'_>,
        route: Route,
        writer: &mut Writer<'_>,
        now: Now,
    ) -> Result<(), ReplicaDrop> {
        let peer = &mut self.peers[peer];
        if query.flags & Flags::OPCODE == Flags::NOTIFY {
            peer.notified();
            return Ok(());
        }
        if route.via != Via::Accepted || !transfer::is_transfer(query) {
            return Err(ReplicaDrop::Malformed);
        }
        let mut flags = PageFlags::empty();
        flags.set(PageFlags::INCOMPLETE, now.steady < self.incomplete_until);
        flags.set(PageFlags::LOST_STATE, self.startup == Startup::Restoring);
        for record in peer.transfer(query, flags, &self.state.read(), now)? {
            writer.record(Section::Answer, &record);
        }
        Ok(())
    }

    pub(crate) fn drops(&self) -> &DropCounts {
        &self.drops
    }

    pub(crate) fn status(&self, now: Now) -> Vec<status::Replica> {
        self.peers.iter().map(|peer| peer.status(now)).collect()
    }

    pub(crate) fn problems(&self, now: Now) -> Vec<Problem> {
        self.peers.iter().filter_map(|peer| peer.problem(now)).collect()
    }
}

/// The DNS addresses of the other replicas. A secondary that gets the zones by transfer is no
/// Map-Server, though it stands among the addresses.
fn peer_addresses(config: &Config, own: &[IpAddr]) -> Vec<SocketAddr> {
    let is_secondary = |address| config.transfer.notify.iter().any(|other| other.ip() == address);
    let is_peer = |&address: &IpAddr| {
        config.replica_key.is_some() && !own.contains(&address) && !is_secondary(address)
    };
    let peers = config.addresses.iter().copied().filter(is_peer);
    peers.map(|address| SocketAddr::new(address, config.dns_port)).collect()
}
