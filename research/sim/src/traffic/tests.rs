use std::io::Write;

use rand::{RngExt, SeedableRng};

use super::*;
use crate::random::Random;

/// Each packet as `ms address size`, with `t` after TCP; `-` for other frames.
fn read(content: &[u8]) -> Result<Vec<String>, String> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(content).unwrap();
    let problem = |error: Error| error.to_string().replace(file.path().to_str().unwrap(), "FILE");
    let (mut source, mut found) = (open(file.path()).map_err(problem)?.0, Vec::new());
    while found.len() < 100 {
        found.push(match source.next().map_err(problem)? {
            Record::Packet(time, Header { destination, size, is_tcp }) => {
                let (ms, tcp) = (time / 1_000_000, if is_tcp { "t" } else { "" });
                format!("{ms} {destination:#} {size}{tcp}")
            }
            Record::NotIp => "-".to_owned(),
            Record::End => break,
        });
    }
    Ok(found)
}

/// The headers of 1,500 bytes of TCP to 192.0.2.1, in a VLAN.
fn frame() -> Vec<u8> {
    let ip = [0x45, 0, 5, 220, 0, 0, 0, 0, 64, 6, 0, 0, 10, 0, 0, 1, 192, 0, 2, 1];
    [&[0; 12][..], &[0x81, 0, 0, 7, 8, 0], &ip, &[0, 0]].concat()
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn pcap(link_type: u32) -> Vec<u8> {
    let header = words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 65535, link_type]);
    [header, words(&[2, 500_000, 40, 1518]), frame(), words(&[3, 0, 4, 4, 0])].concat()
}

fn pcapng() -> Vec<u8> {
    let section = words(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, !0, !0, 28]);
    let millisecond_interface = words(&[1, 32, 1, 65535, 0x0001_0009, 3, 0, 32]);
    let packet = [words(&[6, 72, 0, 0, 2500, 40, 1518]), frame(), words(&[72])].concat();
    [section, millisecond_interface, packet].concat()
}

fn erf() -> Vec<u8> {
    let header = [0, 0, 0, 0x80, 2, 0, 0, 0, 0x82, 4, 0, 66, 0, 0, 5, 238];
    [&header[..], &[1; 8], &[0, 0], &frame()].concat()
}

const FLOWS: &str = "ts,te,td,sa,da,pr,ipkt,ibyt\n\
    1970-01-01 00:00:03,x,0.000,10.0.0.1,2001:db8::1,UDP,1,60\n\
    1970-01-01 00:00:00,x,10.000,10.0.0.1,192.0.2.1,TCP,5,2000\n\
    Summary\nflows,bytes,packets\n2,2060,6\n";

#[test]
fn captures_give_the_ip_packet() {
    assert_eq!(read(&pcap(1)).unwrap(), ["2500 192.0.2.1 1500t", "-"]);
    assert_eq!(read(&pcapng()).unwrap(), ["2500 192.0.2.1 1500t"]);
    assert_eq!(read(&erf()).unwrap(), ["2500 192.0.2.1 1500t"]);
}

#[test]
fn flows_are_spread_evenly_and_merged_in_order() {
    let mut expected =
        [0, 2000, 4000, 6000, 8000].map(|ms| format!("{ms} 192.0.2.1 400t")).to_vec();
    expected.insert(2, "3000 2001:db8::1 60".to_owned());
    assert_eq!(read(FLOWS.as_bytes()).unwrap(), expected);
    assert_eq!(read(FLOWS.repeat(2).as_bytes()).unwrap().len(), 12);
    assert_eq!(
        read(format!("A title\n{}", FLOWS.replace(',', "\t")).as_bytes()).unwrap(),
        expected
    );
    assert_eq!(read(b"ts,td,da,pr,ipkt,ibyt\nNo matching flows\n"), Ok(Vec::new()));
    let newer = "firstSeen,duration,proto,dstAddr,packets,bytes\n\
        1970-01-01 00:00:01.250,0.5,6,192.0.2.1,2,100\n";
    assert_eq!(read(newer.as_bytes()).unwrap(), ["1250 192.0.2.1 50t", "1500 192.0.2.1 50t"]);
}

#[test]
fn text_takes_both_kinds_of_time_in_any_encoding() {
    let text = "0000000280000000 192.0.2.1 6 40\r\n# note\r\n2.75\t[7]10.0.0.1\tudp\t99\r\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for content in [text.as_bytes(), &utf16] {
        assert_eq!(read(content).unwrap(), ["2500 192.0.2.1 40t", "2750 [7]10.0.0.1 99"]);
    }
}

#[test]
fn mistakes_name_their_place() {
    let error = |content: &[u8]| read(content).unwrap_err();
    assert_eq!(error(b""), "FILE: is empty");
    assert!(error(b"hello").starts_with("FILE: is no trace"));
    assert_eq!(error(b"1 ::1 6 1\n2 x 6 1"), "FILE:2: field 2 should be an address, not \"x\"");
    assert_eq!(error(b"ts,da\n"), "FILE:1: the header needs a column td or duration");
    assert!(error(&pcap(105)).contains("link type 105"));
    for whole in [pcap(1), pcapng(), erf()] {
        assert!(error(&whole[..whole.len() - 1]).contains("cut off"));
    }
}

#[test]
fn damaged_files_give_packets_or_an_error_that_names_them() {
    let mut random = Random::seed_from_u64(1);
    for whole in [pcap(1), pcapng(), erf(), FLOWS.into()] {
        for _ in 0..100 {
            let mut damaged = whole.clone();
            for _ in 0..3 {
                damaged[random.random_range(0..whole.len())] = random.random();
            }
            assert!(read(&damaged).err().is_none_or(|error| error.starts_with("FILE")));
        }
    }
}
