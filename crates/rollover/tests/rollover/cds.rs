use dns_wire::Rtype;
use dns_wire::dnssec::{Ds, SigningKey};
use lisp_tree_rollover::Apex;
use lisp_tree_rollover::cds::{Refusal, Update, check};

use crate::{DAY, START, dnskey, new_key, signed, zone};

fn ds(key: &SigningKey) -> Ds {
    key.public().ds(&zone())
}

/// A replica that has `keys`, signs with them, and asks for the DS record of `wanted`.
fn asking(keys: &[&SigningKey], wanted: &SigningKey) -> Apex {
    Apex {
        dnskey: dnskey(keys, keys, START),
        cds: signed(Rtype::CDS, &[ds(wanted).as_bytes()], keys, START),
        cdnskey: signed(Rtype::CDNSKEY, &[wanted.public().as_bytes()], keys, START),
    }
}

#[test]
fn either_record_type_or_both_replace_the_ds() {
    let [old, new] = [new_key(), new_key()];
    let both = asking(&[&old, &new], &new);
    let only_cds = Apex { cdnskey: signed(Rtype::CDNSKEY, &[], &[], START), ..both.clone() };
    let only_cdnskey = Apex { cds: signed(Rtype::CDS, &[], &[], START), ..both.clone() };
    for apex in [both, only_cds, only_cdnskey] {
        let update = Update { ds: vec![ds(&new)], inception: START };
        assert_eq!(check(&[ds(&old)], 0, &[apex.clone(), apex], START), Ok(Some(update)));
    }
}

#[test]
fn no_request_and_a_fulfilled_one_change_nothing() {
    let key = new_key();
    let mut apex = asking(&[&key], &key);
    assert_eq!(check(&[ds(&key)], 0, &[apex.clone()], START), Ok(None));
    apex.cds = signed(Rtype::CDS, &[], &[], START);
    apex.cdnskey = signed(Rtype::CDNSKEY, &[], &[], START);
    assert_eq!(check(&[ds(&key)], 0, &[apex], START), Ok(None));
}

#[test]
fn each_broken_rule_has_its_refusal() {
    let [old, new, stranger] = [new_key(), new_key(), new_key()];
    let good = asking(&[&old, &new], &new);
    let refusal =
        |replicas: &[Apex], last, now| check(&[ds(&old)], last, replicas, now).unwrap_err();

    let behind = asking(&[&old], &old);
    assert_eq!(refusal(&[good.clone(), behind], 0, START), Refusal::ReplicasDisagree);

    let forged = asking(&[&stranger], &stranger);
    assert_eq!(refusal(&[forged], 0, START), Refusal::Unauthenticated);
    let cds = signed(Rtype::CDS, &[ds(&new).as_bytes()], &[&new], START);
    let by_new_key_only = Apex { cds, ..good.clone() };
    assert_eq!(refusal(&[good.clone(), by_new_key_only], 0, START), Refusal::Unauthenticated);
    assert_eq!(refusal(std::slice::from_ref(&good), 0, START + 31 * DAY), Refusal::Unauthenticated);

    let lacks_the_key = asking(&[&old], &new);
    assert_eq!(refusal(&[good.clone(), lacks_the_key], 0, START), Refusal::BreaksDelegation);

    let mixed = Apex { cdnskey: asking(&[&old], &old).cdnskey, ..good.clone() };
    assert_eq!(refusal(&[mixed], 0, START), Refusal::Mismatch);

    let cds = signed(Rtype::CDS, &[&[0, 1, 200, 2, 9, 9]], &[&old], START);
    assert_eq!(refusal(&[Apex { cds, ..good.clone() }], 0, START), Refusal::Unsupported);

    assert_eq!(refusal(&[good], START + 1, START + 1), Refusal::Replayed);
}

#[test]
fn an_unsigned_delegation_gets_no_ds() {
    let key = new_key();
    assert_eq!(check(&[], 0, &[asking(&[&key], &key)], START), Err(Refusal::Unauthenticated));
}

#[test]
fn only_a_trusted_key_can_ask_for_the_removal_of_the_ds() {
    let [key, stranger] = [new_key(), new_key()];
    let delete = |signer: &SigningKey| Apex {
        dnskey: dnskey(&[signer], &[signer], START),
        cds: signed(Rtype::CDS, &[&[0, 0, 0, 0, 0]], &[signer], START),
        cdnskey: signed(Rtype::CDNSKEY, &[&[0, 0, 3, 0, 0]], &[signer], START),
    };
    let removal = Update { ds: Vec::new(), inception: START };
    assert_eq!(check(&[ds(&key)], 0, &[delete(&key)], START), Ok(Some(removal)));
    assert_eq!(check(&[ds(&key)], 0, &[delete(&stranger)], START), Err(Refusal::Unauthenticated));
}
