use std::io::Write;

use rand::{RngExt, SeedableRng};

use super::*;
use crate::batch::Header;
use crate::random::Random;

/// Each packet as `ms address size`, with `t` after TCP; `-` for other frames, `?` for a bad time.
fn read(content: &[u8]) -> Result<Vec<String>, String> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(content).unwrap();
    let problem = |error: Error| error.to_string().replace(file.path().to_str().unwrap(), "FILE");
    let mut source = open(file.path()).map_err(problem)?.0;
    let mut found = Vec::new();
    while found.len() < 100 {
        found.push(match source.next().map_err(problem)? {
            Record::Timed(time, Header { destination, size, is_tcp }) => {
                let ms = time / 1_000_000;
                let tcp = if is_tcp { "t" } else { "" };
                format!("{ms} {destination:#} {size}{tcp}")
            }
            Record::NotIp => "-".to_owned(),
            Record::BadTime => "?".to_owned(),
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
    for whole in [pcap(1), pcapng(), erf(), FLOWS.into(), pcap_of(1, &in_ethernet(PSEUDOWIRE))] {
        for _ in 0..100 {
            let mut damaged = whole.clone();
            for _ in 0..3 {
                damaged[random.random_range(0..whole.len())] = random.random();
            }
            assert!(read(&damaged).err().is_none_or(|error| error.starts_with("FILE")));
        }
    }
}

/// An EtherType, two MPLS labels, a control word, and the header of an inner Ethernet frame.
const PSEUDOWIRE: &[u8] = b"\x88\x47\0\x01\0\x40\0\x02\x01\x40\0\0\0\0dstmacsrcmac\x08\0";

fn in_ethernet(headers: &[u8]) -> Vec<u8> {
    [&[0; 12], headers].concat()
}

/// A capture of the IP packet in [`frame`], after other `headers`.
fn pcap_of(link_type: u32, headers: &[u8]) -> Vec<u8> {
    let frame = [headers, &frame()[18..]].concat();
    [&pcap(link_type)[..24], &words(&[2, 500_000, frame.len() as u32, 1518]), &frame].concat()
}

#[test]
fn ip_is_found_inside_mpls_and_pppoe() {
    for (link_type, headers) in [
        (1, in_ethernet(b"\x88\x47\0\x01\x01\x40")),
        (1, in_ethernet(b"\x81\0\0\x07\x88\x47\0\x01\0\x40\0\x02\x01\x40")),
        (1, in_ethernet(PSEUDOWIRE)),
        (1, in_ethernet(b"\x88\x64\x11\0\0\x01\x05\xde\0\x21")),
        (1, in_ethernet(b"\x88\xa8\0\x07\x81\0\0\x08\x88\x64\x11\0\0\x01\x05\xdd\x21")),
        (1, in_ethernet(b"\x88\x64\x11\0\0\x01\x05\xe2\x02\x81\0\x01\x01\x40")),
        (9, b"\xff\x03\x02\x81\0\x01\x01\x40".to_vec()),
        (104, b"\x0f\0\x88\x47\0\x01\x01\x40".to_vec()),
        (51, b"\x11\0\0\x01\x05\xde\0\x21".to_vec()),
        (219, b"\0\x01\x01\x40".to_vec()),
    ] {
        let packets = read(&pcap_of(link_type, &headers)).unwrap();
        assert_eq!(packets, ["2500 192.0.2.1 1500t"], "{headers:x?}");
    }
    let link_control = in_ethernet(b"\x88\x64\x11\0\0\x01\x05\xde\xc0\x21");
    assert_eq!(read(&pcap_of(1, &link_control)).unwrap(), ["-"]);
}

const NOW: u64 = 1_600_000_000;
const DAY: u64 = 86_400;

/// The positions of the packets that are left out of a trace with these times in seconds.
fn left_out(times: &[u64]) -> Vec<usize> {
    let lines: String = times.iter().map(|time| format!("{time} 192.0.2.1 6 40\n")).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, lines).unwrap();
    let (mut source, _) = open(file.path()).unwrap();
    (0..times.len()).filter(|_| source.next().unwrap() == Record::BadTime).collect()
}

#[test]
fn a_packet_with_a_wild_time_is_left_out_wherever_it_stands() {
    for wild in [0, NOW - 365 * DAY, NOW + 3650 * DAY] {
        for position in 0..5 {
            let mut times: Vec<_> = (NOW..NOW + 5).collect();
            times[position] = wild;
            assert_eq!(left_out(&times), [position], "{times:?}");
        }
    }
    assert_eq!(left_out(&[NOW, NOW + 7 * DAY, NOW + 1, NOW + 2]), [1]);
}

#[test]
fn pauses_and_lasting_jumps_are_kept() {
    let joined: Vec<_> =
        (NOW..NOW + 2000).chain((0..2000).map(|second| NOW + 400 * DAY + second)).collect();
    for times in [&[0, 1, 2][..], &[NOW, NOW + 2 * DAY, NOW + 30 * DAY], &joined] {
        assert_eq!(left_out(times), [0; 0]);
    }
}

#[test]
fn a_flow_with_an_impossible_time_is_left_out_whole() {
    let good = "2020-09-13 12:26:40,2020-09-13 12:26:40,0.000,192.0.2.1,TCP,1,40\n";
    let packet = "1600000000000 192.0.2.1 40t";
    for times in [
        "2020-09-13 12:26:40,2020-09-13 12:26:39,-1.000",
        "2020-09-13 12:26:40,2020-09-13 12:26:39,0.000",
        "2020-09-13 12:26:40,,-0.004",
        "2020-09-13 12:26:40,,4294966.296",
        "2020-09-13 12:26:40,,18446744073709552.000",
        "0,0,0",
        "1969-12-31 19:00:00,,0",
        "2106-02-07 06:28:15,,0",
    ] {
        let text =
            format!("ts,te,td,da,pr,ipkt,ibyt\n{times},192.0.2.9,TCP,5000,9000\n{good}{good}");
        assert_eq!(read(text.as_bytes()).unwrap(), ["?", packet, packet], "{times}");
    }
}

#[test]
fn a_protocol_may_be_a_number_or_padded() {
    let is_tcp = |protocol: &str| {
        let text = format!("ts,td,da,pr,ipkt,ibyt\n{NOW},0,192.0.2.1,{protocol},1,40\n");
        read(text.as_bytes()).unwrap()[0].ends_with('t')
    };
    assert_eq!(["6", "6    ", "  6", "006", "6.0", "TCP  ", "\" tcp \""].map(is_tcp), [true; 7]);
    assert_eq!(["17", "60", "UDP  "].map(is_tcp), [false; 3]);
}

#[test]
fn seconds_may_have_an_exponent() {
    for time in ["2.500E+01", "2.500000000000000000e+01"] {
        let text = format!("{time} 192.0.2.1 17 40\n");
        assert_eq!(read(text.as_bytes()).unwrap(), ["25000 192.0.2.1 40"]);
    }
}
