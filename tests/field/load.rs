//! Routers that look addresses up and register hosts, many at a time.

use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::join_all;
use lisp_tree_lig::Itr;
use lisp_wire::{
    Authentication, CONTROL_PORT, Key, LocatorSet, Message, Prefix, Record, Registration,
    RegistrationKind,
};

use crate::tree::{block_on, eventually};

/// Host `number` of the site `campus`.
pub(crate) fn campus_host(number: u32) -> Prefix {
    Prefix::host(0, Ipv4Addr::from_bits(0xc0a8_0000 + number % 65_536).into())
}

/// Work that goes on until it is stopped, or has done its share.
pub(crate) struct Load {
    limit: u32,
    started: AtomicU32,
    done: AtomicU32,
    stopped: AtomicBool,
}

impl Load {
    pub(crate) fn new(limit: u32) -> Self {
        Self { limit, started: 0.into(), done: 0.into(), stopped: false.into() }
    }

    fn next(&self) -> Option<u32> {
        Some(self.started.fetch_add(1, Relaxed))
            .filter(|&number| number < self.limit && !self.stopped.load(Relaxed))
    }

    /// Runs `work` while `meanwhile` does.
    pub(crate) fn during<T: Send>(
        &self,
        work: impl FnOnce() -> T + Send,
        meanwhile: impl FnOnce(),
    ) -> T {
        std::thread::scope(|scope| {
            let worker = scope.spawn(work);
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(meanwhile));
            self.stopped.store(true, Relaxed);
            let result = worker.join().unwrap();
            outcome.map_or_else(|panic| std::panic::resume_unwind(panic), |()| result)
        })
    }

    /// Waits until `count` more have succeeded.
    pub(crate) fn advance(&self, count: u32) {
        let target = self.done.load(Relaxed) + count;
        eventually("the load goes on", || self.done.load(Relaxed) >= target);
    }

    /// Has `itrs` routers look up the campus's hosts, and counts those that get no reply.
    /// A reply must be right.
    pub(crate) fn look_up(&self, resolver: &str, itrs: usize, tries: u32, wait_ms: u64) -> u32 {
        let router = async |_| {
            let itr = Itr::new(resolver.parse().unwrap(), None).await.unwrap();
            let mut itr = itr.with_tries(tries, Duration::from_millis(wait_ms));
            let mut failures = 0;
            while let Some(number) = self.next() {
                let Ok(reply) = itr.lookup(campus_host(number)).await else {
                    failures += 1;
                    continue;
                };
                let record = reply.best().unwrap();
                let locators =
                    Vec::from_iter(record.locators.iter().map(|locator| &*locator.address));
                assert_eq!(record.prefix.to_string(), "192.168.0.0/16");
                assert_eq!(locators, ["127.0.6.4", "127.0.6.5"]);
                self.done.fetch_add(1, Relaxed);
            }
            failures
        };
        block_on(join_all((0..itrs).map(router))).into_iter().sum()
    }

    /// Registers one host of `2001:db8::/32` after another, until one is not acknowledged.
    /// Returns those that were, and whether that is all of them.
    pub(crate) fn register(&self, map_server: &str, round: u16) -> (Vec<Prefix>, bool) {
        let router = Router::new("127.0.6.9", "roaming-key");
        let mut acknowledged = Vec::new();
        while let Some(number) = self.next() {
            let host = Prefix::host(0, [0x2001, 0xdb8, round, 0, 0, 0, 0, number as u16].into());
            router.send(map_server, host);
            if !router.is_notified_of(host) {
                return (acknowledged, false);
            }
            acknowledged.push(host);
            self.done.fetch_add(1, Relaxed);
        }
        (acknowledged, true)
    }
}

/// The registering side of an ETR.
pub(crate) struct Router {
    socket: UdpSocket,
    address: IpAddr,
    key: Key,
}

impl Router {
    pub(crate) fn new(address: &str, key: &str) -> Self {
        let socket = UdpSocket::bind((address, CONTROL_PORT)).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(3))).unwrap();
        Self { socket, address: address.parse().unwrap(), key: Key::new(key) }
    }

    pub(crate) fn send(&self, map_server: &str, prefix: Prefix) {
        let mut locators = LocatorSet::default();
        locators.push_ip(self.address, 1, 100, true);
        let records = [Record::new(prefix, 1440, locators.as_locators())].into_iter().collect();
        let mut register = Registration::new(RegistrationKind::Register, rand::random(), records);
        register.want_notify = true;
        let mut bytes = Vec::new();
        register.encode(&self.key, Authentication::new(Default::default()), &mut bytes);
        self.socket.send_to(&bytes, (map_server, CONTROL_PORT)).unwrap();
    }

    pub(crate) fn is_notified_of(&self, prefix: Prefix) -> bool {
        let mut buffer = [0; 1500];
        let Ok(length) = self.socket.recv(&mut buffer) else { return false };
        let Ok(Message::Notify(notify)) = Message::decode(&buffer[..length]) else {
            panic!("not a Map-Notify");
        };
        notify.verify(&self.key).unwrap();
        assert_eq!(notify.content.records[0].eid.ip().unwrap().network(), prefix);
        true
    }
}
