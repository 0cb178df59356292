//! A root, a child and validators for a virtual year, with outages and restarts.
//!
//! The validators are stricter than real ones. Each keeps every RRset for its whole TTL, and never
//! asks again when one fails.

use std::cell::LazyCell;
use std::collections::BTreeSet;

use dns_wire::Rtype;
use dns_wire::dnssec::{Algorithm, Ds, SigningKey};
use lisp_tree_rollover::{
    Apex, KeyRing, KeyState, Observed, Rrset, Schedule, State, TrustAnchors, cds,
};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{DAY, START, dnskey, read, signed, zone};

const STEP: u32 = 6 * 3600;
/// Longer than real TTLs, so that the few steps which a change takes to spread cannot hide a wait
/// that is too short.
const TTL: u32 = 4 * DAY;
const HOLD_DOWN: u32 = 30 * DAY;

/// A process that goes down now and then, and comes back with what it had stored.
struct Host<T> {
    stored: T,
    down_until: u32,
}

impl<T: Serialize + DeserializeOwned> Host<T> {
    fn new(stored: T) -> Self {
        Self { stored, down_until: 0 }
    }

    fn is_up(&self, now: u32) -> bool {
        now >= self.down_until
    }

    fn maybe_crash(&mut self, random: &mut StdRng, now: u32) {
        if random.random_ratio(1, 60) {
            self.down_until = now + random.random_range(0..4 * DAY);
            self.stored =
                serde_json::from_str(&serde_json::to_string(&self.stored).unwrap()).unwrap();
        }
    }
}

/// What one replica of a server stores. Only the root's has DS records.
#[derive(Clone, Serialize, serde::Deserialize)]
struct Replica {
    ring: KeyRing,
    ds: Vec<Ds>,
    inception: u32,
}

impl Replica {
    fn signers(&self) -> Vec<SigningKey> {
        let in_use = self.ring.keys().filter(|(_, status)| status.state != KeyState::Revoked);
        in_use.map(|(key, _)| read(key.pem())).collect()
    }

    fn sign(&self, rtype: Rtype, data: &[&[u8]], now: u32) -> Rrset {
        signed(rtype, data, &self.signers().iter().collect::<Vec<_>>(), now)
    }

    fn dnskey(&self, now: u32) -> Rrset {
        let revoked = self.ring.keys().filter(|(_, status)| status.state == KeyState::Revoked);
        let mut keys = self.signers();
        keys.extend(revoked.map(|(key, _)| read(key.pem()).revoked()));
        let keys: Vec<_> = keys.iter().collect();
        dnskey(&keys, &keys, now)
    }

    fn apex(&self, now: u32) -> Apex {
        let wanted =
            self.ring.keys().map(|(_, status)| status).find(|key| key.in_cds).unwrap().public;
        Apex {
            dnskey: self.dnskey(now),
            cds: self.sign(Rtype::CDS, &[wanted.ds(&zone()).as_bytes()], now),
            cdnskey: self.sign(Rtype::CDNSKEY, &[wanted.as_bytes()], now),
        }
    }
}

struct Server([Host<Replica>; 2]);

impl Server {
    fn new(schedule: &Schedule, ds: Vec<Ds>) -> Self {
        let replica = Replica { ring: KeyRing::generate(schedule, START), ds, inception: 0 };
        Self([Host::new(replica.clone()), Host::new(replica)])
    }

    fn ring(&self) -> &KeyRing {
        &self.0[0].stored.ring
    }

    fn all_up(&self, now: u32) -> bool {
        self.0.iter().all(|host| host.is_up(now))
    }

    /// Any replica, also one that is cut off from the others but still answers.
    fn any(&self, random: &mut StdRng) -> &Replica {
        &self.0[random.random_range(0..2)].stored
    }

    fn tick(&mut self, schedule: &Schedule, parents_have_ds: bool, random: &mut StdRng, now: u32) {
        if self.all_up(now) {
            let [leader, follower] = self.0.each_mut().map(|host| &mut host.stored.ring);
            let replicas_agree = leader.agrees_with(follower);
            if leader.supersedes(follower) {
                *follower = leader.clone();
            }
            let observed = Observed { replicas_agree, parents_have_ds };
            if let Some(next) = leader.next(schedule, observed, now) {
                *leader = next;
            }
        }
        for host in &mut self.0 {
            host.maybe_crash(random, now);
        }
    }
}

#[derive(Default)]
struct Cached(Option<(Rrset, u32)>);

impl Cached {
    /// Each entry has a lifetime of its own, so that they expire in every order.
    fn get(
        &mut self,
        random: &mut StdRng,
        now: u32,
        fetch: impl FnOnce(&mut StdRng) -> Rrset,
    ) -> &Rrset {
        self.0.take_if(|(_, expires)| now >= *expires);
        let fill = || (fetch(random), now + random.random_range(TTL / 2..=TTL));
        &self.0.get_or_insert_with(fill).0
    }
}

struct Validator {
    anchors: Host<TrustAnchors>,
    caches: [Cached; 4],
}

impl Validator {
    fn validates(&mut self, root: &Server, child: &Server, random: &mut StdRng, now: u32) -> bool {
        let [root_keys, ds, child_keys, answer] = &mut self.caches;
        let root_keys = root_keys.get(random, now, |random| root.any(random).dnskey(now));
        let ds = ds.get(random, now, |random| {
            let replica = root.any(random);
            replica.sign(Rtype::DS, &replica.ds.iter().map(Ds::as_bytes).collect::<Vec<_>>(), now)
        });
        let child_keys = child_keys.get(random, now, |random| child.any(random).dnskey(now));
        let answer =
            answer.get(random, now, |random| child.any(random).sign(Rtype::TXT, &[b"\x01a"], now));

        let leads_to = |digests: Vec<Ds>, keys: &Rrset, rrset: &Rrset| {
            let mut vouched = keys.keys().filter(|key| digests.iter().any(|ds| ds.matches(key)));
            vouched.any(|key| keys.signed_by(&key, now).is_some())
                && keys.keys().any(|key| rrset.signed_by(&key, now).is_some())
        };
        let digests = ds.data().filter_map(|data| Ds::parse(&zone(), data)).collect();
        leads_to(self.anchors.stored.trusted().cloned().collect(), root_keys, ds)
            && leads_to(digests, child_keys, answer)
    }
}

#[derive(Debug)]
struct Year {
    failures: usize,
    root_keys: usize,
    child_keys: usize,
}

/// Halfway through the year, both servers are told to change their algorithm. The year ends at the
/// first failure.
fn run(seed: u64, cache_wait: u32, hold_down: u32) -> Year {
    let random = &mut StdRng::seed_from_u64(seed);
    let mut for_child = Schedule {
        algorithm: None,
        generation: 0,
        lifetime: 20 * DAY,
        cache_wait,
        hold_down: None,
    };
    let mut for_root = Schedule { hold_down: Some(hold_down), ..for_child };
    let mut child = Server::new(&for_child, Vec::new());
    let mut root = Server::new(&for_root, vec![child.ring().newest().ds(&zone())]);
    let anchors = TrustAnchors::new([root.ring().newest().ds(&zone())], START);
    let mut validators = [(); 2]
        .map(|()| Validator { anchors: Host::new(anchors.clone()), caches: Default::default() });

    let mut failures = 0;
    let mut root_keys = BTreeSet::new();
    let mut child_keys = BTreeSet::new();
    for now in (START..START + 365 * DAY).step_by(STEP as usize) {
        if now == START + 180 * DAY {
            for_child.algorithm = Some(Algorithm::EcdsaP256);
            for_root.algorithm = Some(Algorithm::EcdsaP256);
        }
        let apexes = LazyCell::new(|| child.0.each_ref().map(|host| host.stored.apex(now)));
        // Signing is most of the cost, and a child with one key asks for nothing new.
        let is_rolling = child.ring().state() != State::Steady;
        for host in
            root.0.iter_mut().filter(|host| is_rolling && host.is_up(now) && child.all_up(now))
        {
            let parent = &mut host.stored;
            if let Ok(Some(update)) = cds::check(&parent.ds, parent.inception, &*apexes, now) {
                parent.ds = update.ds;
                parent.inception = update.inception;
            }
        }
        let newest = child.ring().newest().ds(&zone());
        let has_ds = root.all_up(now) && root.0.iter().all(|host| host.stored.ds.contains(&newest));
        child.tick(&for_child, has_ds, random, now);
        root.tick(&for_root, true, random, now);
        root_keys.insert(root.ring().newest().clone());
        child_keys.insert(child.ring().newest().clone());

        for validator in validators.iter_mut().filter(|validator| validator.anchors.is_up(now)) {
            let seen =
                validator.anchors.stored.observe(&root.any(random).dnskey(now), HOLD_DOWN, now);
            let is_valid = validator.validates(&root, &child, random, now);
            failures += usize::from(seen.is_err() || !is_valid);
            validator.anchors.maybe_crash(random, now);
        }
        if failures > 0 {
            break;
        }
    }
    let has_new_algorithm = child.ring().newest().algorithm() == Algorithm::EcdsaP256 as u8;
    assert!(has_new_algorithm || failures > 0);
    Year { failures, root_keys: root_keys.len(), child_keys: child_keys.len() }
}

#[test]
fn keys_roll_for_a_year_with_restarts_and_no_validation_fails() {
    let year = run(1, TTL, HOLD_DOWN);
    assert_eq!(year.failures, 0);
    assert!(year.root_keys >= 3 && year.child_keys >= 8, "{year:?}");
}

#[test]
fn the_validators_notice_waits_that_are_too_short() {
    assert!(run(1, TTL, 5 * DAY).failures > 0);
    assert!(run(1, 0, HOLD_DOWN).failures > 0);
}
