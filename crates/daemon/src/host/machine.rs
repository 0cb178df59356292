//! A node's addresses as they come and go.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Once, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use lisp_tree_node::{DropCounts, DropReason, Now};
use parking_lot::Mutex;
use tokio::sync::watch;

use super::candidates::Candidates;
use super::nat::Nat;
use super::socket_table::{overflows, udp_sockets};
use super::sources::{Selector, Sources};
use crate::error::ListenError;
use crate::problems::{Problem, Problems};

const SCAN_EVERY: Duration = Duration::from_secs(1);
/// Routes and other processes' sockets cost more to look at, so only every fifth scan does.
const SCANS_PER_FULL_SCAN: u64 = 5;

const ADDRESS_GONE: &str = "address-gone";
const ADDRESS_NOT_SERVED: &str = "address-not-served";
const ADDRESS_SHARED: &str = "address-shared";

/// What a node knows of its machine: which of its addresses are there now, which one reaches a
/// peer, and what has gone wrong on its sockets. Clones share it.
///
/// All addresses here are the ones that name the node. Behind a NAT, only the calls that bind
/// a socket see another.
#[derive(Clone, Debug)]
pub struct Host(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    only: Option<IpAddr>,
    at_start: Vec<IpAddr>,
    state: Mutex<State>,
    /// The addresses that are here now. It is sent after every scan, changed or not, so that
    /// listeners try again what they could not bind.
    present: watch::Sender<Vec<IpAddr>>,
    selector: Arc<ArcSwap<Selector>>,
    scanning: Once,
    problems: Problems,
    drops: Mutex<DropCounts>,
}

#[derive(Debug)]
struct State {
    candidates: Candidates,
    /// Every address that has been here since the start.
    served: Vec<IpAddr>,
    /// How many sockets the node has on each address at each UDP port.
    udp_ports: BTreeMap<u16, usize>,
}

impl Host {
    /// Finds the addresses to serve on: `only`, or else those of `configured` that are here.
    pub fn find(
        configured: &[IpAddr],
        only: Option<IpAddr>,
        nat: &Nat,
    ) -> Result<Self, ListenError> {
        let candidates = Candidates::new(configured, only, nat)?;
        let at_start = candidates.at_start()?;
        let absent: Vec<_> =
            candidates.addresses().iter().filter(|address| !at_start.contains(address)).collect();
        if !absent.is_empty() {
            tracing::info!(addresses = ?absent, "not on this machine; served if they come up");
        }
        let state = State { candidates, served: at_start.clone(), udp_ports: BTreeMap::new() };
        Ok(Self(Arc::new(Shared {
            only,
            state: Mutex::new(state),
            present: watch::Sender::new(at_start.clone()),
            selector: Arc::new(ArcSwap::from_pointee(Selector::by_route(at_start.clone(), nat))),
            at_start,
            scanning: Once::new(),
            problems: Problems::default(),
            drops: Mutex::default(),
        })))
    }

    /// Takes up the addresses of a new config. Those of other replicas may change freely, but
    /// an address that the node has sockets on must stay as it is.
    pub fn reload(&self, configured: &[IpAddr], nat: &Nat) -> Result<(), ListenError> {
        let new = Candidates::new(configured, self.0.only, nat)?;
        let mut state = self.0.state.lock();
        for &address in &state.served {
            let is_moved = nat.inside(address) != state.candidates.nat().inside(address);
            if is_moved || !new.addresses().contains(&address) {
                return Err(ListenError::NeedsRestart(address));
            }
        }
        state.candidates = new;
        Ok(())
    }

    /// The addresses that the node serves on now.
    pub fn addresses(&self) -> Vec<IpAddr> {
        self.0.present.borrow().clone()
    }

    /// Source addresses that follow the machine's addresses and routes.
    pub fn sources(&self) -> Sources {
        Sources::live(self.0.at_start.clone(), self.0.selector.clone())
    }

    /// What a socket for `named` is bound to.
    pub fn bind_address(&self, named: SocketAddr) -> SocketAddr {
        let inside = self.0.state.lock().candidates.nat().inside(named.ip());
        SocketAddr::new(inside, named.port())
    }

    /// Gives the present addresses after each scan. The first call starts the scans.
    pub(crate) fn follow(&self) -> watch::Receiver<Vec<IpAddr>> {
        self.0.scanning.call_once(|| {
            tokio::spawn(keep_scanning(Arc::downgrade(&self.0)));
        });
        self.0.present.subscribe()
    }

    /// Notes that `count` sockets of the node share `port` on each address.
    pub(crate) fn note_udp_port(&self, port: u16, count: usize) {
        self.0.state.lock().udp_ports.insert(port, count);
    }

    /// Notes whether a socket could be opened on an address that came up late.
    pub(crate) fn note_late_bind<T>(&self, socket: impl Display, result: &Result<T, ListenError>) {
        match result {
            Ok(_) => self.0.problems.clear_about(ADDRESS_NOT_SERVED, socket),
            Err(error) => {
                let cure = "the node tries again each second";
                self.0.problems.raise(Problem::new(ADDRESS_NOT_SERVED, error, cure).about(socket));
            }
        }
    }

    pub(crate) fn record_drop(&self, now: Now, peer: SocketAddr, reason: &dyn DropReason) {
        self.0.drops.lock().record_at(now, peer, reason);
    }

    pub(crate) fn drops(&self) -> DropCounts {
        self.0.drops.lock().clone()
    }

    pub(crate) fn problems(&self) -> Vec<Problem> {
        self.0.problems.list()
    }

    /// How many datagrams the system has dropped because the node did not read them in time.
    pub(crate) fn overflows(&self) -> u64 {
        let own = self.0.state.lock().udp_sockets();
        overflows(|local| own.contains_key(&local))
    }
}

impl State {
    /// How many of the node's sockets are bound to each address and port.
    fn udp_sockets(&self) -> BTreeMap<SocketAddr, usize> {
        let mut sockets = BTreeMap::new();
        for &address in &self.served {
            for (&port, &count) in &self.udp_ports {
                sockets.insert(SocketAddr::new(self.candidates.nat().inside(address), port), count);
            }
        }
        sockets
    }
}

async fn keep_scanning(shared: Weak<Shared>) {
    for number in 1_u64.. {
        tokio::time::sleep(SCAN_EVERY).await;
        let Some(shared) = shared.upgrade() else { return };
        let is_full = number.is_multiple_of(SCANS_PER_FULL_SCAN);
        shared.scan_addresses(is_full);
        if is_full {
            shared.scan_sockets();
        }
    }
}

impl Shared {
    fn scan_addresses(&self, forget_routes: bool) {
        let mut state = self.state.lock();
        let before = self.present.borrow().clone();
        let is_present = |address: &IpAddr| {
            let was_present = before.contains(address);
            // Loopback addresses do not go away, and a lab runs thousands of nodes on them.
            // Any other failure, such as a lack of files, says nothing about the address.
            (was_present && address.is_loopback())
                || state.candidates.is_present(*address).unwrap_or(was_present)
        };
        let present: Vec<_> =
            state.candidates.addresses().iter().copied().filter(is_present).collect();
        for &address in &present {
            if !state.served.contains(&address) {
                tracing::info!(%address, "an address has come up, and is now served");
                state.served.push(address);
            }
        }
        let gone = state.served.iter().filter(|address| !present.contains(address));
        self.problems.set(
            ADDRESS_GONE,
            gone.map(|&address| {
                let inside = state.candidates.nat().inside(address);
                let message = format!("{inside} is no longer on this machine, so it is not served");
                let cure = "add it to an interface again, or restart the node if it has moved";
                Problem::new(ADDRESS_GONE, message, cure).about(address)
            }),
        );
        if forget_routes || present != before {
            let selector = Selector::by_route(present.clone(), state.candidates.nat());
            self.selector.store(Arc::new(selector));
        }
        self.present.send_replace(present);
    }

    /// A port that workers share is open to any process of the same user, which would then take
    /// a part of the node's datagrams.
    fn scan_sockets(&self) {
        let mut shared_ports = self.state.lock().udp_sockets();
        shared_ports.retain(|_, &mut count| count > 1);
        if shared_ports.is_empty() {
            return;
        }
        let all = udp_sockets();
        let crowded = shared_ports
            .into_iter()
            .filter(|&(local, own)| all.iter().filter(|entry| entry.local == local).count() > own);
        self.problems.set(
            ADDRESS_SHARED,
            crowded.map(|(local, _)| {
                let message = format!("another process takes some of the datagrams for {local}");
                Problem::new(ADDRESS_SHARED, message, "stop it; `ss -uanp` shows which")
                    .about(local)
            }),
        );
    }
}
