//! Tables in text.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use zonegen::import::{Error, Table};

use crate::{config, partial, read, routes, saved, warnings};

#[track_caller]
fn assert_reads(text: impl AsRef<[u8]>, expected: &[&str]) {
    let table = read(&text).unwrap();
    let text = String::from_utf8_lossy(text.as_ref());
    assert_eq!(routes(&table), expected, "{text}");
    assert_eq!(table.warnings(), [""; 0], "{text}");
}

#[test]
fn every_layout_gives_the_same_routes() {
    for text in [
        "; IP-ASN32-DAT file\n; Prefixes-v4 : 1\n; Prefixes-v6 : 1\n;\n10.0.0.0/8\t7\n2001:db8::/32\t196804\n",
        "2001:DB8::/32   3.196\n\n 10.0.0.0/8 AS7 # ours",
        "10.0.0.0\t8\t7_20\n2001:db8::\t32\t196804,54_9\n",
        "10.0.0.0\t8\t7,200\n2001:db8::/32 {196804,5}\n",
        "Routes on 2024-01-05, 12:00\n\nNetz;AS\n\"10.0.0.0/8\";\"7\"\n;;\n2001:db8::/32;196804;\n",
        "name,ASN,Prefix\n\"Acme, Inc.\",7,10.0.0.0/8\nBig Net,196804,2001:db8::/32\n",
        "origin\tlength\tnetwork\n7\t8\t10.0.0.0\n196804\t32\t2001:db8::\n",
        "AS7 10.0.0.0/8\nAS196804 2001:db8::/32\n",
        "0,10.0.0.0/8,7.0\n1,2001:db8::/32,196804.0\n",
        "\u{feff}10.0.0.0/8|7\r\u{feff}2001:db8::/32|196804\r",
        "aut-num: AS9\nname: X\n\nnet: 10.0.0.0/8\naut-num: 7\ndrop: yes\n\nnet: 2001:db8::/32\naut-num: 196804",
    ] {
        let expected = ["10.0.0.0/8 7", "2001:db8::/32 196804"];
        assert_reads(text, &expected);
        assert_reads(Vec::from_iter(text.encode_utf16().flat_map(u16::to_be_bytes)), &expected);
    }
}

#[test]
fn origins_and_countries_are_optional() {
    let expected = ["10.0.0.0/8 7 AU", "11.0.0.0/8 8", "12.0.0.0/8 DE", "13.0.0.0/8"];
    assert_reads("10.0.0.0/8\t7\tau\n11.0.0.0/8\t8\t\n12.0.0.0/8\t\tDE\n13.0.0.0/8\n", &expected);
    assert_reads("net: 12.0.0.0/8\ncountry: DE\n\naut-num: AS1\n", &["12.0.0.0/8 DE"]);
    assert_reads(b"# caf\xe9\n10.0.0.0/8\n", &["10.0.0.0/8"]);
}

#[test]
fn utf16_is_not_taken_for_mrt() {
    let text = "\u{feff}#\r\n\t10.0.0.0/8\r\n";
    assert_reads(Vec::from_iter(text.encode_utf16().flat_map(u16::to_be_bytes)), &["10.0.0.0/8"]);
}

const DELEGATED: &str = "2.3|test|1|4|19700101|20240105|+0000\n\
    test|*|ipv4|*|2|summary\n\
    test|ZA|asn|64500|1|19910301|allocated|A1\n\
    test|ZA|ipv4|10.0.1.0|1280|19910301|assigned|A1\n\
    test|ZZ|ipv4|10.9.0.0|256||reserved|\n\
    test|EG|ipv6|2001:db8::|32|20051021|allocated|B2\n";

#[test]
fn a_delegated_count_becomes_the_fewest_prefixes() {
    for delimiter in ["|", ",", ";", "\t"] {
        let table = read(DELEGATED.replace('|', delimiter)).unwrap();
        assert_eq!(
            routes(&table),
            ["10.0.1.0/24 A1 ZA", "10.0.2.0/23 A1 ZA", "10.0.4.0/23 A1 ZA", "2001:db8::/32 B2 EG"]
        );
        assert!(warnings(&table)[0].starts_with("left out 1 line: neither allocated nor"));
    }
}

#[test]
fn unusable_rows_are_counted_by_reason() {
    let text = "10.0.0.0/8 1\n0.0.0.0/0 1\n::/0 1\n10.0.0.1/8 1\n10.0.0.0/8 1\n10.0.0.0/8 2\n\
        \u{1b}[2Jjunk\n11.0.0.0/8 x1\n12.0.0.0/8\t13,335\n13.0.0.0/8\t13 335\n14.0.0.0\t#N/A\t1\n";
    let table = read(text).unwrap();
    assert_eq!(routes(&table), ["10.0.0.0/8 1"]);
    assert_eq!(
        warnings(&table),
        [
            r#"left out 2 lines: no readable prefix (first at line 7: "\u{1b}[2Jjunk")"#,
            r#"left out 1 line: origin is not an AS number (first at line 8: "11.0.0.0/8 x1")"#,
            r#"left out 2 lines: origin could be one AS or several; write 13335 or {13,335} (first at line 9: "12.0.0.0/8\t13,335")"#,
            r#"left out 1 line: host bits set (first at line 4: "10.0.0.1/8 1")"#,
            r#"left out 2 lines: default route (first at line 2: "0.0.0.0/0")"#,
            r#"left out 1 line: prefix listed before (first at line 5: "10.0.0.0/8")"#,
            r#"left out 1 line: prefix listed before with another origin (first at line 6: "10.0.0.0/8")"#,
        ]
    );
}

#[test]
fn a_file_with_no_usable_row_is_an_error() {
    for text in ["", "prefix,asn\n", "<html>Not Found</html>\n", "0.0.0.0/0 1\n"] {
        assert!(read(text).unwrap_err().to_string().contains("has no usable prefix"), "{text}");
    }
    assert!(read("x".repeat(1 << 17)).unwrap_err().to_string().contains(":1: is binary or far"));
}

#[test]
fn a_table_past_the_limit_is_refused() {
    let file = saved("10.0.0.0/8 1\n".repeat(100));
    file.as_file().set_len(257 << 20).unwrap();
    let error = Table::read(&file, partial()).unwrap_err().to_string();
    assert!(error.contains("holds more than 256 MiB"), "{error}");
}

#[test]
fn fewer_rows_than_the_header_states_is_a_cut_off() {
    let pyasn = "; CIDRs : 3\n10.0.0.0/8\t64500\n11.0.0.0/8\t645";
    for (text, kept) in [(pyasn, 1), (DELEGATED.split("test|EG").next().unwrap(), 3)] {
        assert!(matches!(read(text), Err(Error::CutOff { .. })));
        let table = Table::read(saved(text), partial()).unwrap();
        assert_eq!(table.routes().len(), kept);
        assert!(warnings(&table)[0].starts_with("is cut off"));
    }
}

#[test]
fn the_top_level_filter_drops_nested_prefixes() {
    let table = read("10.1.0.0/16\n10.0.0.0/8\n10.0.0.0/9\n11.0.0.0/24\na00::/16\n").unwrap();
    assert_eq!(routes(&table.top_level()), ["10.0.0.0/8", "11.0.0.0/24", "a00::/16"]);
}

const PIECES: &str = "10.0.0.0 255.255.255.255 0.0.0.0 :: /8 /0 /200 8 4294967295 0 | , ; \t \n \n \" \
    x|ZA|ipv4| x|ZA|ipv6| ||assigned| net: aut-num: prefix asn ;CIDRs: 18446744073709551615 é . { # \
    *> i via dev site eid-prefix Gateway Network Next Path TABLE_DUMP2|1|B|a|1| vrf mask";

proptest! {
    #![proptest_config(config(1024))]

    #[test]
    fn any_text_gives_an_ordered_table_or_an_error(
        pieces in vec(select(Vec::from_iter(PIECES.split(' '))), 0..60),
    ) {
        if let Ok(table) = Table::read(saved(pieces.concat()), partial()) {
            prop_assert!(table.routes().is_sorted_by(|a, b| a.prefix < b.prefix));
            prop_assert!(table.routes()[0].prefix.length() > 0);
        }
    }
}
