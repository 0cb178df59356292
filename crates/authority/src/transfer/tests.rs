//! Patches give what whole zones would, whatever comes and goes.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use dns_wire::Name;
use dns_wire::dnssec::{Algorithm, SigningKey};
use eid_tree::{Delegation, Etrs, Holder, Holdings, Location, Node, Origin, PrefixMap};
use lisp_tree_node::Now;
use lisp_wire::{Family, Prefix};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::{History, Reply, TransferSource, read_transfer};
use crate::derived::{ChangeLog, Changes, Patch, Tree};
use crate::signer::Signer;
use crate::zone::Zone;

const NOW: Now = Now { steady: Duration::ZERO, wall: Duration::from_secs(1_800_000_000) };

struct Server {
    holdings: Holdings,
    summarises_holes: bool,
    sites: PrefixMap<Etrs>,
    signer: Option<Arc<Signer>>,
    log: ChangeLog,
    revision: u64,
    snapshots: AtomicUsize,
    /// How many times a zone has been asked for its version, which is once for each derived name.
    derivations: AtomicUsize,
}

impl Server {
    fn new(holdings: Holdings, threshold: u8, signed: bool) -> Self {
        let key = || SigningKey::from_pem(&SigningKey::generate_pem(Algorithm::Ed25519)).unwrap();
        Self {
            holdings: holdings.listing_holes(threshold).listing_all_holes(true),
            summarises_holes: threshold > 0,
            sites: PrefixMap::default(),
            signer: signed.then(|| Arc::new(Signer::new(vec![key()], 365 * 86_400))),
            log: ChangeLog::default(),
            revision: 1,
            snapshots: 0.into(),
            derivations: 0.into(),
        }
    }

    /// An unsigned server whose one prefix is a registered site.
    fn holding(prefix: Prefix) -> Self {
        let replicas = vec![[127, 0, 0, 1].into()];
        let holdings = Holdings::new(Origin::default(), replicas, &[prefix], Vec::new()).unwrap();
        let mut server = Self::new(holdings, 0, false);
        server.set(prefix, Some(1));
        server
    }

    /// Removes `prefix`, or gives it so many ETRs.
    fn set(&mut self, prefix: Prefix, etrs: Option<u8>) {
        match etrs {
            Some(count) => {
                self.sites.insert(prefix, (0..count).map(|n| [192, 0, 2, n].into()).collect())
            }
            None => self.sites.remove(prefix),
        };
        self.revision += 1;
        self.log.note(self.revision, prefix);
    }

    fn whole(&self, apex: &Name) -> Zone {
        let apex = self.holdings.origin().node(apex).unwrap();
        let zone = Zone::derive(&self.holdings, &self.sites, apex, self.revision as u32).unwrap();
        match &self.signer {
            Some(signer) => signer.sign(&zone, None, NOW.unix()).unwrap(),
            None => zone,
        }
    }
}

impl Tree for Server {
    type Site = Etrs;

    fn holdings(&self) -> &Holdings {
        &self.holdings
    }

    fn sites(&self) -> &PrefixMap<Etrs> {
        &self.sites
    }

    fn signer(&self) -> Option<&Signer> {
        self.signer.as_deref()
    }

    fn version(&self, _: Location) -> (u32, u64) {
        self.derivations.fetch_add(1, Relaxed);
        (self.revision as u32, self.revision)
    }
}

impl TransferSource for Server {
    fn revision(&self) -> u64 {
        self.revision
    }

    fn serials(&self) -> Vec<(Name, u32)> {
        let apexes = self.holdings.apexes();
        apexes.map(|apex| (self.holdings.origin().name(apex), self.revision as u32)).collect()
    }

    fn snapshot(&self, apex: &Name, previous: Option<&Arc<Zone>>, _: Now) -> Option<Arc<Zone>> {
        self.snapshots.fetch_add(1, Relaxed);
        let unchanged = previous.filter(|zone| zone.serial() == self.revision as u32);
        Some(unchanged.cloned().unwrap_or_else(|| self.whole(apex).into()))
    }

    fn patch(&self, apex: &Name, revision: u64) -> Option<Patch> {
        let location = self.holdings.locate(self.holdings.origin().node(apex)?)?;
        let prefixes = &self.log.after(revision)?;
        let changes =
            Changes { prefixes, revision: self.revision, summarises_holes: self.summarises_holes };
        Patch::derive(self, location, &changes, self.signer.clone())
    }
}

/// A prefix inside one of `around`, at most seven bits longer.
fn near(around: &[Prefix], random: &mut StdRng) -> Prefix {
    let outer = *around.choose(random).unwrap();
    let bits =
        outer.bits() | random.random::<u128>().checked_shr(outer.length().into()).unwrap_or(0);
    outer.with_bits(bits, (outer.length() + random.random_range(1..=7)).min(outer.family().width()))
}

fn whole_zone(history: &mut History, server: &Server, apex: &Name) -> Zone {
    let Some(Reply::Whole(zone)) = history.reply(server, apex, None, NOW) else {
        panic!("no AXFR")
    };
    Zone::clone(&zone)
}

fn follow(copy: &Zone, history: &mut History, server: &Server) -> Zone {
    let reply = history.reply(server, copy.apex(), Some(copy.serial()), NOW).unwrap();
    read_transfer(copy, &reply.records().collect::<Vec<_>>()).unwrap()
}

#[test]
fn a_copy_that_follows_patches_equals_the_whole_zone() {
    for seed in 0..30 {
        let random = &mut StdRng::seed_from_u64(seed);
        let top = match seed % 4 {
            0 => Prefix::whole(0, Family::V4),
            1 => "10.1.2.0/23".parse().unwrap(),
            2 => "10.0.0.0/8".parse().unwrap(),
            _ => "2001:db8::/31".parse().unwrap(),
        };
        let delegated = near(&[top], random);
        let own = [top, near(&[delegated], random)];
        let delegations = vec![Delegation::new(vec![[127, 0, 0, 2].into()], vec![delegated])];
        let replicas = vec![[127, 0, 0, 1].into()];
        let holdings = Holdings::new(Origin::default(), replicas, &own, delegations).unwrap();
        let mut server = Server::new(holdings, if seed % 3 == 0 { 2 } else { 0 }, seed % 5 != 0);
        let start = |(apex, _)| {
            let mut history = History::default();
            (whole_zone(&mut history, &server, &apex), history)
        };
        let mut copies: Vec<_> = server.serials().into_iter().take(2).map(start).collect();
        let mut known = vec![top, own[1]];
        for round in 0..8 {
            let before = server.revision;
            while server.revision < before + 1 + round % 3 {
                let prefix = if random.random_ratio(2, 5) {
                    *known.choose(random).unwrap()
                } else {
                    near(&known, random)
                };
                if matches!(server.holdings.held().longest_match(prefix), Some((_, Holder::Own(_))))
                {
                    known.push(prefix);
                    server.set(
                        prefix,
                        *[None, None, Some(0), Some(1), Some(2)].choose(random).unwrap(),
                    );
                }
            }
            for (copy, history) in &mut copies {
                *copy = follow(copy, history, &server);
                let expected = server.whole(copy.apex());
                assert!(
                    *copy == expected,
                    "seed {seed}:\n{}\n{}",
                    copy.to_text(),
                    expected.to_text()
                );
            }
        }
        for (copy, history) in &mut copies {
            assert!(whole_zone(history, &server, copy.apex()) == *copy, "seed {seed}");
        }
    }
}

#[test]
fn a_patch_follows_a_list_of_holes_that_grows_too_long_and_shrinks_again() {
    let cover: Prefix = "10.0.0.0/8".parse().unwrap();
    let mut server = Server::holding(cover);
    let hole = |number: usize| cover.with_bits(cover.bits() | (number as u128) << 112, 16);
    let most = eid_tree::max_holes(cover);
    for number in 0..most {
        server.set(hole(number), Some(1));
    }
    let mut history = History::default();
    let mut copy = whole_zone(&mut history, &server, &Origin::default().name(Node::Prefix(cover)));
    for (etrs, is_listed) in [(Some(1), false), (None, true)] {
        for number in most..most + 3 {
            server.set(hole(number), etrs);
        }
        copy = follow(&copy, &mut history, &server);
        assert!(copy == server.whole(copy.apex()));
        assert_eq!(copy.to_text().contains("holes="), is_listed);
    }
}

#[test]
fn the_work_for_an_ixfr_does_not_grow_with_the_zone() {
    let work = |hosts: u128| {
        let cover: Prefix = "10.0.0.0/8".parse().unwrap();
        let mut server = Server::holding(cover);
        let host = |number: u128| cover.with_bits(cover.bits() | number << 96, 32);
        for number in 0..hosts {
            server.set(host(number * 3), Some(1));
        }
        let apex = Origin::default().name(Node::Prefix(cover));
        let mut history = History::default();
        let copy = whole_zone(&mut history, &server, &apex);
        server.set(host(100), Some(2));
        assert!(follow(&copy, &mut history, &server) == server.whole(&apex));
        assert_eq!(server.snapshots.load(Relaxed), 1);
        server.derivations.load(Relaxed)
    };
    let [small, large] = [100, 3000].map(work);
    assert!(large <= small + 2 && large < 30, "{small} and {large} names");
}

#[test]
fn a_log_tells_what_it_has_forgotten() {
    let prefix = Prefix::whole(0, Family::V4);
    let mut log = ChangeLog::default();
    for revision in 1..=20_000 {
        log.note(revision, prefix);
    }
    assert_eq!(
        [log.after(1), log.after(19_000), log.after(20_000)],
        [None, Some(vec![prefix]), Some(vec![])]
    );
    log.note_all(20_001);
    assert_eq!([log.after(20_000), log.after(20_001)], [None, Some(vec![])]);
}
