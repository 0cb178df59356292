//! Each forgery fails closed, is named, and leaves the other subtrees working.

use std::cell::RefCell;
use std::rc::Rc;

use dns_wire::dnssec::{SigningKey, Validity};
use dns_wire::{Flags, Name, Rcode, Record, Rtype, Section, txt_data};
use eid_tree::{Node, Origin};
use map_resolver::{Bogus, Cause, Mode};

use crate::plan::{LEAF, OTHER_LEAF, REGISTRY, ROOT, new_key, replicas};
use crate::world::{Forgery, START, World, story};
use crate::{MODES, SECOND, prefix, variants};

const VICTIM: &str = "20.1.1.65";
const VICTIMS_ZONE: &str = "20.1.1.0/24";

fn name(node: &str) -> Name {
    Origin::default().name(Node::Prefix(prefix(node)))
}

fn sign(response: &mut Forgery, zone: &Name, keys: &[SigningKey], from: i32, to: i32) {
    let (_, record) = response.records[0].clone();
    let [inception, expiration] = [from, to].map(|offset| START.unix().wrapping_add_signed(offset));
    for key in keys {
        let validity = Validity { inception, expiration };
        let data =
            key.sign(zone, &record.owner, (record.rtype, record.ttl), [&*record.data], validity);
        response
            .records
            .push((Section::Answer, Record::new(record.owner.clone(), Rtype::RRSIG, 0, data)));
    }
}

/// Answers each TXT query with `text`, signed by `keys` for `zone`.
fn answer_with(response: &mut Forgery, text: &str, zone: &Name, keys: &[SigningKey]) {
    if response.question.rtype == Rtype::TXT {
        let record =
            Record::new(response.question.name.clone(), Rtype::TXT, 0, txt_data(text.as_bytes()));
        response.records = vec![(Section::Answer, record)];
        sign(response, zone, keys, -60, 3600);
    }
}

/// Checks in both modes, cold and warm, that `attack` makes the victim's look-up fail as said.
#[track_caller]
fn fails_closed(zone: &str, cause: Cause, attack: impl Fn(&mut World)) {
    for (mode, warm) in variants() {
        let mut world = World::example(mode, true);
        if warm {
            world.expect_right(VICTIM);
        }
        attack(&mut world);
        assert_eq!(world.expect_failure(VICTIM), (zone.into(), cause), "{mode}, warm: {warm}");
        let told = story(&world.trace(VICTIM));
        assert!(told.contains(&format!("rejected, zone of {zone}: {cause}")), "{told}");
        assert_eq!(world.lig(VICTIM, 30 * SECOND), [""; 0]);
        world.expect_right("20.2.0.1");
    }
}

#[test]
fn a_changed_locator() {
    fails_closed(VICTIMS_ZONE, Cause::Bogus(Bogus::WrongSignature), |world| {
        world.tamper(replicas(LEAF), |response| {
            response.replace_text("198.51.100.1", "198.51.100.2")
        });
    });
}

#[test]
fn a_stripped_signature() {
    fails_closed(VICTIMS_ZONE, Cause::Bogus(Bogus::MissingSignature), |world| {
        world.tamper(replicas(LEAF), |response| response.remove(Rtype::RRSIG));
    });
}

#[test]
fn a_signature_outside_its_period() {
    for (from, to, fault) in [(-600, -1, Bogus::Expired), (600, 900, Bogus::NotYetValid)] {
        fails_closed(VICTIMS_ZONE, Cause::Bogus(fault), |world| {
            let keys = world.plan.servers[LEAF].signing_keys();
            world.tamper(replicas(LEAF), move |response| {
                if response.question.rtype == Rtype::TXT {
                    response.records.truncate(1);
                    sign(response, &name(VICTIMS_ZONE), &keys, from, to);
                }
            });
        });
    }
}

/// Has the resolver validate one response, which is good for `seconds`, and then get it for ever.
fn remembering(mode: Mode, seconds: i32) -> World {
    let mut world = World::example(mode, true);
    let keys = world.plan.servers[LEAF].signing_keys();
    world.tamper(replicas(LEAF), move |response| {
        if response.question.name == name(VICTIM) {
            let text = txt_data(b"v=lt1 eid=20.1.1.64/28 etr=198.51.100.1");
            response.records =
                vec![(Section::Answer, Record::new(name(VICTIM), Rtype::TXT, 0, text))];
            sign(response, &name(VICTIMS_ZONE), &keys, -60, seconds);
        }
    });
    for _ in 0..2 {
        world.expect_right(VICTIM);
    }
    assert_eq!(world.metric("resolver_cache_entries{cache=\"answers\"}"), 1);
    world
}

#[test]
fn a_remembered_answer_after_its_signature_or_its_key_has_gone() {
    for mode in MODES {
        let mut world = remembering(mode, 30);
        world.network.run_for(31 * SECOND);
        assert_eq!(world.expect_failure(VICTIM).1, Cause::Bogus(Bogus::Expired));

        let mut world = remembering(mode, 1_000_000);
        world.plan.servers[LEAF].keys = vec![new_key()];
        for server in [REGISTRY, LEAF] {
            world.restart(server);
        }
        world.expect_right("20.1.1.1");
        assert_eq!(world.expect_failure(VICTIM).1, Cause::Bogus(Bogus::UnknownKey));
    }
}

#[test]
fn a_wrong_ds() {
    fails_closed(VICTIMS_ZONE, Cause::Bogus(Bogus::NoMatchingKey), |world| {
        world.plan.servers[LEAF].keys = vec![new_key()];
        world.restart(LEAF);
    });
}

#[test]
fn a_signature_by_a_zone_that_does_not_hold_the_name() {
    fails_closed(VICTIMS_ZONE, Cause::Bogus(Bogus::WrongSigner), |world| {
        let keys = world.plan.servers[OTHER_LEAF].signing_keys();
        world.tamper(replicas(LEAF), move |response| {
            answer_with(response, "v=lt1 scope=20.1.1.0/24", &name("20.2.0.0/16"), &keys);
        });
    });
}

/// Makes `server` repeat for the victim the response that it gives for `address`.
fn replay(world: &mut World, server: usize, address: &str) {
    let seen = Rc::new(RefCell::new(None));
    let recorded = seen.clone();
    let wanted = name(address);
    world.tamper(replicas(server), move |response| {
        if response.question.name == wanted {
            *recorded.borrow_mut() = Some(response.clone());
        }
    });
    world.expect_right(address);
    let old = seen.take().unwrap();
    world.tamper(replicas(server), move |response| {
        if response.question.name == name(VICTIM) {
            response.flags = old.flags;
            response.rcode = old.rcode;
            response.records = old.records.clone();
            for (section, record) in &mut response.records {
                if *section == Section::Answer {
                    record.owner = name(VICTIM);
                }
            }
        }
    });
}

#[test]
fn a_wildcard_answer_replayed_over_a_hole() {
    // The NSEC records of these two end just before the hole, and begin at it.
    for address in ["20.1.1.48", "20.1.1.80"] {
        let cause = Cause::Bogus(Bogus::UnprovenWildcard);
        fails_closed(VICTIMS_ZONE, cause, |world| replay(world, LEAF, address));
    }
}

#[test]
fn a_parents_wildcard_replayed_over_its_child() {
    for mode in MODES {
        let mut world = World::example(mode, true);
        replay(&mut world, REGISTRY, "20.1.4.1");
        let expected = ("20.0.0.0/8".into(), Cause::Bogus(Bogus::UnprovenWildcard));
        assert_eq!(world.expect_failure(VICTIM), expected);
    }
}

fn deny(response: &mut Forgery) {
    if response.question.rtype == Rtype::TXT {
        response.rcode = Rcode::NXDOMAIN;
        response.flags = response.flags | Flags::AUTHORITATIVE;
        response.records.retain(|(section, _)| *section == Section::Authority);
        response.remove(Rtype::NS);
    }
}

#[test]
fn a_leafs_nxdomain() {
    for (mode, signed) in variants() {
        let mut world = World::example(mode, signed);
        world.tamper(replicas(LEAF), deny);
        assert_eq!(world.expect_failure(VICTIM).1, Cause::Denied);
        assert_eq!(world.lig(VICTIM, 30 * SECOND), [""; 0]);
        world.expect_right("20.2.0.1");
    }
}

#[test]
fn a_denial_of_a_space_that_exists() {
    for mode in MODES {
        let mut world = World::example(mode, true);
        world.tamper(replicas(ROOT), deny);
        assert_eq!(world.expect_failure("200.0.0.1").1, Cause::Denied);
    }
}

#[test]
fn a_delegation_made_to_look_unsigned() {
    for mode in MODES {
        let mut world = World::example(mode, true);
        world.plan.servers[LEAF].keys.clear();
        world.restart(LEAF);
        world.tamper(replicas(REGISTRY), |response| {
            let cut = name(VICTIMS_ZONE);
            response
                .records
                .retain(|(_, record)| record.covered_type() != Rtype::DS || record.owner != cut);
        });
        assert!(matches!(world.expect_failure(VICTIM).1, Cause::Bogus(_)));
        world.expect_right("20.2.0.1");
    }
}

#[test]
fn a_changed_delegated_record_grants_nothing() {
    for mode in MODES {
        let mut world = World::example(mode, true);
        world.tamper(replicas(REGISTRY), |response| {
            response.replace_text("=20.1.0.0/22", "=20.1.0.0/21")
        });
        assert_eq!(world.lig("20.1.3.1", SECOND), ["20.1.3.0/24 natively-forward"]);
    }
}

#[test]
fn one_lying_replica_is_passed_over() {
    let mut world = World::example(MODES[0], true);
    world.tamper(vec![replicas(LEAF)[0]], |response| {
        response.replace_text("198.51.100.1", "198.51.100.2")
    });
    let told = story(&world.expect_right(VICTIM));
    assert!(told.contains("192.0.2.1 (20.1.1.0/24) TXT") && told.contains("rejected"), "{told}");
}

#[test]
fn a_flood_of_signatures_is_not_checked() {
    fails_closed(VICTIMS_ZONE, Cause::Bogus(Bogus::TooMuchWork), |world| {
        world.tamper(replicas(LEAF), |response| {
            let is_signature = |(_, record): &(_, Record<'_>)| {
                record.rtype == Rtype::RRSIG && record.covered_type() == Rtype::TXT
            };
            let Some(at) = response.records.iter().position(is_signature) else { return };
            let mut wrong = response.records[at].clone();
            *wrong.1.data.to_mut().last_mut().unwrap() ^= 1;
            response.records.splice(at..at, vec![wrong; 17]);
        });
    });
}

#[test]
fn a_child_that_claims_more_than_its_delegation_is_narrowed() {
    for (mode, signed) in variants() {
        for (server, zone, granted) in
            [(LEAF, "20.1.0.0/24", "20.1.0.0/22"), (OTHER_LEAF, "20.2.0.0/16", "20.2.0.0/16")]
        {
            let mut world = World::example(mode, signed);
            // With its own true key it claims the whole /8, and to be that zone's server.
            let keys = world.plan.servers[server].signing_keys();
            world.tamper(replicas(server), move |response| {
                answer_with(response, "v=lt1 eid=20.0.0.0/8 etr=198.51.100.2", &name(zone), &keys);
                let own = name(zone).as_bytes().to_vec();
                let servers = Record::new(name("20.0.0.0/8"), Rtype::NS, 60, own);
                response.records.push((Section::Authority, servers));
            });
            let address = prefix(zone).first().to_string();
            assert_eq!(world.lig(&address, SECOND), [format!("{granted} 198.51.100.2")], "{mode}");
        }
    }
}
