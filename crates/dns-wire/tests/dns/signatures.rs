use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::process::Command;

use dns_wire::dnssec::{Algorithm, Ds, Nsec, Nsec3, PublicKey, Rrsig, SigningKey, Validity};
use dns_wire::{Name, Record, Rtype};

use crate::{ZONE, name, read, written};

const VALIDITY: Validity = Validity { inception: 1_700_000_000, expiration: 1_800_000_000 };

fn run(folder: &Path, command: &str) -> String {
    let mut words = command.split(' ');
    let output = Command::new(words.next().unwrap()).args(words).current_dir(folder).output();
    let output = output.unwrap();
    assert!(output.status.success(), "{command}: {output:?}");
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

fn verifies(key: &PublicKey, signature: &Record<'_>, zone: &[Record<'_>]) -> bool {
    let rrsig = Rrsig::parse(&signature.data).unwrap();
    let mut message = Vec::new();
    let set = zone.iter().filter(|r| r.owner == signature.owner && r.rtype == rrsig.covered);
    rrsig.signed_data(&signature.owner, set.map(|record| &*record.data), &mut message);
    rrsig.key_tag == key.tag() && key.verifies(&message, rrsig.signature)
}

fn sign(key: &SigningKey) -> Vec<Record<'static>> {
    let apex = name("example");
    let mut zone = read(ZONE);
    zone.push(Record::new(apex.clone(), Rtype::DNSKEY, 60, key.public().as_bytes().to_vec()));
    let owners: BTreeSet<Name> = zone.iter().map(|record| record.owner.clone()).collect();
    for (owner, next) in owners.iter().zip(owners.iter().cycle().skip(1)) {
        let data = Nsec::data(next, zone.iter().filter(|r| r.owner == *owner).map(|r| r.rtype));
        zone.push(Record::new(owner.clone(), Rtype::NSEC, 60, data));
    }
    let mut sets = BTreeMap::<_, Vec<_>>::new();
    for Record { owner, rtype, ttl, data } in zone.clone() {
        sets.entry((owner, rtype, ttl)).or_default().push(data);
    }
    for ((owner, rtype, ttl), data) in sets {
        let rrsig = key.sign(&apex, &owner, (rtype, ttl), data.iter().map(|d| &**d), VALIDITY);
        zone.push(Record::new(owner, Rtype::RRSIG, ttl, rrsig));
    }
    zone
}

fn keys() -> [SigningKey; 2] {
    [Algorithm::Ed25519, Algorithm::EcdsaP256]
        .map(|algorithm| SigningKey::from_pem(&SigningKey::generate_pem(algorithm)).unwrap())
}

#[test]
fn a_wildcard_signature_holds_below_its_node_only() {
    for key in keys() {
        let zone = sign(&key);
        for (owner, holds) in [("x.y.a.b.example", true), ("x.y.c.b.example", false)] {
            let answer = zone.iter().filter(|record| record.covered_type() == Rtype::TXT);
            let answer: Vec<_> =
                answer.map(|r| Record { owner: name(owner), ..r.clone() }).collect();
            assert_eq!(verifies(key.public(), &answer[1], &answer), holds);
        }
    }
}

#[test]
fn validity_survives_the_wrap_of_2106() {
    let validity = Validity { inception: u32::MAX - 1, expiration: 1 };
    let holds = [u32::MAX - 2, u32::MAX - 1, 0, 1, 2].map(|now| validity.contains(now));
    assert_eq!(holds, [false, true, true, true, false]);
}

#[test]
#[ignore = "needs ldnsutils"]
fn ldns_accepts_our_signatures_and_ds() {
    let folder = tempfile::tempdir().unwrap();
    for key in keys() {
        let folder = folder.path();
        let apex = name("example");
        let zone = format!("$ORIGIN example.\n{}", written(&sign(&key), Some(&apex)));
        fs::write(folder.join("zone"), zone).unwrap();
        fs::write(folder.join("ds"), format!("{}\n", key.public().ds(&apex))).unwrap();
        let verdict = run(folder, "ldns-verify-zone -t 20250101000000 -k ds zone");
        assert!(verdict.contains("verified and complete"), "{verdict}");
    }
}

#[test]
#[ignore = "needs ldnsutils"]
fn we_accept_the_signatures_of_ldns_and_write_them_back() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    // The letter case of NSEC's next name is signed.
    fs::write(folder.join("zone"), ZONE.replace("www", "WwW")).unwrap();
    for algorithm in ["RSASHA256", "RSASHA512", "ECDSAP256SHA256", "ECDSAP384SHA384", "ED25519"] {
        let stem = run(folder, &format!("ldns-keygen -k -a {algorithm} example."));
        let file = |name: &str| fs::read_to_string(folder.join(name)).unwrap();
        let key: PublicKey = file(&format!("{stem}.key")).parse().unwrap();
        for digest in ["-2", "-4"] {
            let ds = run(folder, &format!("ldns-key2ds -n {digest} {stem}.key"));
            assert!(ds.parse::<Ds>().is_ok_and(|ds| ds.is_supported() && ds.matches(&key)));
        }
        for denial in ["", "-n -t 0 ", "-n -t 3 -s c0ffee "] {
            run(folder, &format!("ldns-signzone {denial}zone {stem}"));
            let mut zone = read(&file("zone.signed"));
            fs::write(folder.join("again"), written(&zone, None)).unwrap();
            assert_eq!(read(&file("again")), zone);
            run(folder, "ldns-verify-zone again");

            let chain = zone.iter().filter(|record| record.rtype == Rtype::NSEC3);
            let chain: Vec<_> = chain.map(|r| Nsec3::parse(&r.owner, &r.data).unwrap()).collect();
            if !denial.is_empty() {
                let hash = |text| chain[0].params.hash(&name(text));
                assert!(chain.iter().any(|nsec3| nsec3.hash == hash("b.example")));
                assert_eq!(chain.iter().filter(|nsec3| nsec3.spans(&hash("c.example"))).count(), 1);
            }
            let signatures: Vec<_> = zone.extract_if(.., |r| r.rtype == Rtype::RRSIG).collect();
            assert!(signatures.len() > 10 && signatures.iter().all(|s| verifies(&key, s, &zone)));
            for record in &mut zone {
                record.data.to_mut()[1] ^= 1;
            }
            assert!(!signatures.iter().any(|signature| verifies(&key, signature, &zone)));
        }
    }
}
