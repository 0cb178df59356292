use dns_wire::dnssec::{Algorithm, SigningKey};
use lisp_tree_rollover::{NotValidated, TrustAnchors};

use crate::{DAY, START, dnskey, new_key, read, zone};

/// A key, and the same key with the REVOKE bit.
fn revocable() -> (SigningKey, SigningKey) {
    let pem = SigningKey::generate_pem(Algorithm::Ed25519);
    (read(&pem), read(&pem).revoked())
}

struct Resolver(TrustAnchors);

impl Resolver {
    fn trusting(keys: &[&SigningKey]) -> Self {
        Self(TrustAnchors::new(keys.iter().map(|key| key.public().ds(&zone())), START))
    }

    fn sees(
        &mut self,
        day: u32,
        keys: &[&SigningKey],
        signers: &[&SigningKey],
    ) -> Result<(), NotValidated> {
        let now = START + day * DAY;
        self.0.observe(&dnskey(keys, signers, now), 30 * DAY, now)
    }

    fn state(&self, key: &SigningKey) -> String {
        let found = self.0.states().find(|(ds, ..)| ds.matches(key.public()));
        found.map_or("unknown".into(), |(_, state, _)| state.to_string())
    }
}

#[test]
fn a_key_is_trusted_after_the_hold_down_and_its_predecessor_is_revoked_then_forgotten() {
    let (old, revoked) = revocable();
    let new = new_key();
    let mut resolver = Resolver::trusting(&[&old]);
    for (day, state) in [(0, "pending"), (29, "pending"), (30, "valid")] {
        resolver.sees(day, &[&old, &new], &[&old]).unwrap();
        assert_eq!(resolver.state(&new), state);
    }
    resolver.sees(60, &[&revoked, &new], &[&revoked, &new]).unwrap();
    assert_eq!(resolver.state(&old), "revoked");
    assert_eq!(resolver.sees(61, &[&old], &[&old]), Err(NotValidated));
    for (day, state) in [(89, "revoked"), (90, "unknown")] {
        resolver.sees(day, &[&new], &[&new]).unwrap();
        assert_eq!(resolver.state(&old), state);
    }
}

#[test]
fn a_key_that_disappears_starts_its_hold_down_again() {
    let [old, new] = [new_key(), new_key()];
    let mut resolver = Resolver::trusting(&[&old]);
    resolver.sees(0, &[&old, &new], &[&old]).unwrap();
    resolver.sees(20, &[&old], &[&old]).unwrap();
    resolver.sees(21, &[&old, &new], &[&old]).unwrap();
    resolver.sees(50, &[&old, &new], &[&old]).unwrap();
    assert_eq!(resolver.state(&new), "pending");
}

#[test]
fn a_pending_key_vouches_for_nothing() {
    let [old, new] = [new_key(), new_key()];
    let mut resolver = Resolver::trusting(&[&old]);
    resolver.sees(0, &[&old, &new], &[&old]).unwrap();
    assert_eq!(resolver.sees(40, &[&old, &new], &[&new]), Err(NotValidated));
    assert_eq!(resolver.state(&new), "pending");
}

#[test]
fn a_stolen_key_can_neither_revoke_another_nor_plant_one_that_outlives_it() {
    let (good, good_revoked) = revocable();
    let (stolen, stolen_revoked) = revocable();
    let planted = new_key();
    let mut resolver = Resolver::trusting(&[&good, &stolen]);
    resolver.sees(0, &[&good_revoked, &stolen, &planted], &[&stolen]).unwrap();
    assert_eq!(resolver.state(&good), "missing");
    assert_eq!(resolver.state(&planted), "pending");

    assert_eq!(resolver.sees(1, &[&stolen_revoked], &[&stolen_revoked]), Err(NotValidated));
    assert_eq!(resolver.state(&planted), "unknown");
    resolver.sees(2, &[&good], &[&good]).unwrap();
    assert_eq!(resolver.state(&good), "valid");
    assert_eq!(resolver.state(&stolen), "revoked");
}
