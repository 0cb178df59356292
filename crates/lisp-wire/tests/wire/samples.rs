//! Random messages of every kind that the crate encodes.

use std::net::{IpAddr, SocketAddr};

use lisp_wire::{
    Action, Algorithm, Authentication, Eid, InstanceForm, IpEid, Key, LocatorSet, MapReferral,
    MapReply, MapRequest, Prefix, Record, Referral, ReferralKind, Registration, RegistrationKind,
    XtrId,
};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

pub(crate) fn config(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(9301), failure_persistence: None, ..Config::default() }
}

pub(crate) fn key() -> Key {
    Key::new("sample")
}

/// The values from which one message of each kind is made.
#[derive(Clone, Debug)]
pub(crate) struct Sample {
    pub(crate) nonce: u64,
    pub(crate) eid: Prefix,
    pub(crate) itr: SocketAddr,
    flags: [bool; 8],
    more_rlocs: Vec<IpAddr>,
    mappings: Vec<(Prefix, u32, u16, LocatorSet)>,
}

fn prefix() -> impl Strategy<Value = Prefix> {
    let instance = prop_oneof![Just(0), any::<u32>()];
    (instance, any::<IpAddr>(), any::<u8>()).prop_map(|(instance, address, length)| {
        let host = Prefix::host(instance, address);
        host.truncate(length % (host.length() + 1))
    })
}

fn locators() -> impl Strategy<Value = LocatorSet> {
    vec(any::<(IpAddr, u8, u8, bool)>(), 0..4).prop_map(|locators| {
        let mut set = LocatorSet::default();
        for (address, priority, weight, local) in locators {
            set.push_ip(address, priority, weight, local);
        }
        set
    })
}

pub(crate) fn sample() -> impl Strategy<Value = Sample> {
    let mappings = vec((prefix(), any::<u32>(), 0..4096u16, locators()), 1..4);
    let itr = (any::<IpAddr>(), 49152..=u16::MAX).prop_map(SocketAddr::from);
    (any::<(u64, [bool; 8])>(), prefix(), itr, vec(any::<IpAddr>(), 0..32), mappings).prop_map(
        |((nonce, flags), eid, itr, more_rlocs, mappings)| Sample {
            nonce,
            eid,
            itr,
            flags,
            more_rlocs,
            mappings,
        },
    )
}

impl Sample {
    /// An EID as a decoder gives it, which remembers the LCAF around an instance.
    fn received(prefix: Prefix) -> Eid<'static> {
        let mut bytes = Vec::new();
        MapRequest::new(0, [192, 0, 2, 1].into(), prefix).encode(&mut bytes);
        let query = lisp_wire::Query::decode(&bytes, ([192, 0, 2, 1], 1).into()).unwrap();
        IpEid::new(prefix, query.request.eids[0].ip().unwrap().form()).into()
    }

    fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.mappings.iter().map(|(prefix, ttl, version, set)| {
            let mut record = Record::new(Self::received(*prefix), *ttl, set.as_locators());
            record.version = *version;
            record.authoritative = self.flags[7];
            if record.locators.is_empty() {
                record.action = Action::NATIVELY_FORWARD;
            }
            record
        })
    }

    pub(crate) fn request(&self) -> MapRequest<'_> {
        let mut r = MapRequest::new(self.nonce, self.itr.ip(), Self::received(self.eid));
        [r.authoritative, r.probe, r.smr, r.pitr, r.smr_invoked, r.dont_reply, _, _] = self.flags;
        r.itr_rlocs.extend_from_slice(&self.more_rlocs);
        r.map_data = self.records().next().filter(|_| self.flags[6]);
        r
    }

    pub(crate) fn reply(&self) -> MapReply<'_> {
        let mut reply = MapReply::new(self.nonce, self.records());
        reply.probe = self.flags[0];
        reply
    }

    pub(crate) fn registrations(&self) -> Vec<(Registration<'_>, Authentication)> {
        use {Algorithm::*, RegistrationKind::*};
        let one = |kind, algorithm| {
            let mut r = Registration::new(kind, self.nonce, self.records().collect());
            if kind == Register {
                [r.proxy_reply, r.use_ttl, r.merge, r.want_notify, _, r.lisp_sec, r.for_rtr, _] =
                    self.flags;
            }
            r.xtr_id = self.flags[4].then_some(XtrId { xtr: [9; 16], site: !self.nonce });
            (r, Authentication::new(algorithm))
        };
        let each = |kind| [HmacSha1, HmacSha256, HkdfSha256].map(|algorithm| one(kind, algorithm));
        [Register, Notify, NotifyAck].into_iter().flat_map(each).collect()
    }

    pub(crate) fn encapsulated(&self) -> Vec<u8> {
        let eid = IpEid::new(self.eid, InstanceForm::default());
        written(|out| MapRequest::encapsulated(self.nonce, self.itr, eid, 8, out))
    }

    /// One datagram of each kind.
    pub(crate) fn datagrams(&self) -> Vec<Vec<u8>> {
        let mut all = vec![
            written(|out| self.request().encode(out)),
            written(|out| self.reply().encode(out)),
            self.encapsulated(),
        ];
        let kinds = [ReferralKind::Node, ReferralKind::Ack, ReferralKind::Hole].into_iter();
        let referrals = kinds
            .zip(self.records())
            .map(|(kind, record)| Referral::new(kind, record.eid, record.locators));
        all.push(written(|out| MapReferral::new(self.nonce, referrals).encode(out)));
        all.push(written(|out| self.request().encapsulate_for_ddt(self.itr, 8, out)));
        for (registration, auth) in self.registrations() {
            all.push(written(|out| registration.encode(&key(), auth, out)));
        }
        all
    }
}

/// What `encode` appends. The buffer starts with an odd byte, which must not matter.
pub(crate) fn written(encode: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut out = vec![0xaa];
    encode(&mut out);
    assert_eq!(out.remove(0), 0xaa);
    out
}
