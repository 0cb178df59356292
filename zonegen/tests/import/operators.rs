//! Tables as operators have them: spreadsheets, routers' listings and configurations.

use std::path::Path;

use zonegen::Plan;
use zonegen::import::{Error, Hints, PlanOptions, ReadOptions, Table, build_plan};

use crate::{read, routes, saved, warnings};

fn sample(name: &str) -> String {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/import/tables");
    std::fs::read_to_string(folder.join(name)).unwrap()
}

fn read_with(text: &str, columns: &[&str], vrfs: &[(&str, u32)]) -> Result<Table, Error> {
    let mut hints = Hints::default();
    hints.columns = columns.iter().map(|column| column.parse().unwrap()).collect();
    hints.vrfs = vrfs.iter().map(|&(name, instance)| (name.to_owned(), instance)).collect();
    Table::read_with(saved(text), ReadOptions::default(), &hints)
}

#[track_caller]
fn assert_routes(text: &str, expected: &str) {
    assert_eq!(routes(&read(text).unwrap()).join(", "), expected, "{text}");
}

#[track_caller]
fn assert_refused(text: &str, words: &str) {
    let error = read(text).unwrap_err().to_string();
    assert!(error.contains(words), "{text}\n{error}");
}

fn plan_of(table: &Table) -> Plan {
    Plan::parse("plan", &build_plan(table, &PlanOptions::default()).unwrap().text).unwrap()
}

#[test]
fn each_sample_gives_its_routes_and_says_how_it_was_read() {
    for (name, expected, summary) in [
        ("ipam_site.csv", "10.1.0.0/24 Oslo, 10.2.0.0/24 Rome", "site in \"site\""),
        (
            "ipam_vlan.csv",
            "10.1.0.0/24 Oslo, 10.2.0.0/24 Rome, 10.3.0.0/24 Rome",
            "(ignored: \"vlan\"): 3 prefixes in 2 sites",
        ),
        ("ipam_mask.csv", "10.1.0.0/24, 10.2.0.0/16", "length in \"Mask\""),
        ("aspath.txt", "10.1.0.0/24 64510, 10.2.0.0/24 64511, 10.3.0.0/24 64512", "AS path"),
        ("bgpdump_m.txt", "10.1.0.0/16 64510, 2001:db8::/32 64511", "bgpdump"),
        (
            "show_ip_bgp.txt",
            "10.16.0.0/12 64510, 172.20.0.0/16 64511, 198.18.100.128/25 64513, \
             198.51.100.0/24 64512, 203.0.113.0/25 64514, 2001:db8:aaaa:aaaa::/64 64516",
            "show ip bgp",
        ),
        ("show_ip_route.txt", "10.1.1.0/24, 10.2.0.0/24, 10.16.0.0/12", "show ip route"),
        (
            "ip_route.txt",
            "10.16.0.0/12, 10.99.0.0/16, 192.0.2.0/24, 198.51.100.0/24, 198.51.100.7/32",
            "Linux",
        ),
        (
            "cisco_lisp.txt",
            "10.1.0.0/16 OSLO, 10.2.0.0/16 OSLO, 10.3.0.0/16 ROME, [7]10.1.0.0/16 OSLO, [8]10.4.0.0/16 ROME",
            "5 prefixes in 2 sites",
        ),
    ] {
        let text = sample(name);
        assert_routes(&text, expected);
        assert_routes(
            &format!("Exported on Monday\r\n\r\n{}", text.replace('\n', "\r\n")),
            expected,
        );
        let table = read(&text).unwrap();
        assert!(table.summary().contains(summary), "{}", table.summary());
        assert!(!warnings(&table).concat().contains("no readable prefix"), "{name}");
    }
}

#[test]
fn a_cisco_map_server_moves_over_with_its_names_and_keys() {
    let table = read(sample("cisco_lisp.txt")).unwrap();
    let plan = plan_of(&table);
    let [oslo, rome] = plan.sites() else { panic!("{:?}", plan.sites()) };
    assert_eq!([&oslo.name, &rome.name], ["OSLO", "ROME"]);
    assert_eq!(
        [&oslo.key, &rome.key],
        ["some-secret", "other-secret"].map(lisp_wire::Key::new).each_ref()
    );
    assert!(oslo.more_specifics && !rome.more_specifics);
    assert!(warnings(&table)[0].contains("more-specifics of all its prefixes, 10.2.0.0/16"));

    let nexus = "Building configuration...\nlisp site root\n  eid-prefix 10.0.0.0/8 route-tag 5\n  \
        authentication-key 3 9125d59c18a9b015\nlisp site b\n  eid-prefix 11.0.0.0/8 instance-id 3\n  \
        eid-record instance-id 4 any-mac\n  authentication-key 0 a\"b\\c\ninterface Loopback0\n  \
        authentication-key other\n";
    let table = read(nexus).unwrap();
    assert_eq!(routes(&table), ["10.0.0.0/8 root", "[3]11.0.0.0/8 b"]);
    assert!(warnings(&table)[0].contains("not an IP prefix"));
    assert!(warnings(&table)[1].contains("site \"root\" is missing or encrypted"));
    assert_eq!(plan_of(&table).sites()[0].key, lisp_wire::Key::new("a\"b\\c"));
}

#[test]
fn one_prefix_in_two_vrfs_needs_two_instances() {
    let netbox = sample("netbox.csv");
    assert_refused(
        &netbox,
        ":4: 10.1.0.0/16 is in VRF \"blue\", and also in VRF \"red\" on line 3",
    );
    let table = read_with(&netbox, &[], &[("red", 1), ("blue", 2)]).unwrap();
    assert_eq!(
        routes(&table),
        ["[1]10.1.0.0/16 Oslo", "[1]10.2.0.0/16 Oslo", "[2]10.1.0.0/16 Rome"]
    );
    let [warning] = warnings(&table)[..] else { panic!("{:?}", table.warnings()) };
    assert!(warning.starts_with("left out 1 line: a container"));

    let listing = "Routing Table: a\nC 10.0.0.0/8 is directly connected\nRouting Table: b\nS 10.0.0.0/8 [1/0] via 1.1.1.1\n";
    assert_refused(listing, "two instances");
    assert_refused("10.0.0.0/8 dev a table 7\n10.0.0.0/8 dev b\n", "the global table");
}

#[test]
fn a_number_is_an_origin_only_if_nothing_else_could_be() {
    assert_routes("prefix,vlan\n10.1.0.0/24,100\n", "10.1.0.0/24");
    assert_routes("# prefix vlan\n10.1.0.0/24 100\n", "10.1.0.0/24");
    assert_routes("prefix,origin,as path\n10.1.0.0/24,IGP,1 2 3\n", "10.1.0.0/24 3");
    assert_routes("Netz;Maske;Ort\n10.1.0.0;255.255.0.0;Oslo\n", "10.1.0.0/16");
    assert_routes("10.1.0.0/255.255.0.0\n10.2.0.0 255.255.255.0\n", "10.1.0.0/16, 10.2.0.0/24");
    assert_refused("10.1.0.0,10.1.0.255,64500\n", "a range of addresses");
    assert_refused("start,end,asn\n10.1.0.0,10.1.0.255,64500\n", "a range of addresses");
    for (text, column, expected) in [
        ("prefix,tag\n10.1.0.0/24,100\n", "origin=tag", "10.1.0.0/24 100"),
        ("Netz;Nummer\n10.1.0.0/24;100\n", "ignore=2", "10.1.0.0/24"),
        ("10.1.0.0/24,100,64500\n", "origin=3", "10.1.0.0/24 64500"),
        ("64500\t10.1.0.0/24\t312\n", "origin=1", "10.1.0.0/24 64500"),
        ("10.1.0.0/24 1 9\n10.2.0.0/24 2 8\n", "path=2", "10.1.0.0/24 9, 10.2.0.0/24 8"),
        ("10.1.0.0/24,Oslo\n", "site=2", "10.1.0.0/24 Oslo"),
    ] {
        assert_refused(text, "--column");
        assert_eq!(routes(&read_with(text, &[column], &[]).unwrap()).join(", "), expected);
    }
    let error = read_with("prefix,a\n10.0.0.0/8,x\n", &["site=b"], &[]).unwrap_err().to_string();
    assert!(error.contains("has no column \"b\"; its header is \"prefix, a\""), "{error}");
}

#[test]
fn quoted_cells_may_hold_delimiters_and_line_breaks() {
    let text = "note,prefix,site\n\"two\nlines, \"\"quoted\"\"\",10.1.0.0/24,Oslo\n19\" rack,10.2.0.0/24,S\u{e3}o Paulo\n";
    assert_routes(text, "10.1.0.0/24 Oslo, 10.2.0.0/24 S\u{e3}o Paulo");
    assert_eq!(plan_of(&read(text).unwrap()).sites()[1].name, "S-o-Paulo");
    assert_refused("prefix,site\n10.1.0.0/24,\"Oslo\n", "never closed");
    assert_refused("prefix,note,site\n10.1.0.0/24,first, floor,Oslo\n", "more cells than");
}

#[test]
fn other_vendors_listings_are_read() {
    let header = "   Network          Next Hop            Metric LocPrf Weight Path\n";
    for (rows, expected) in [
        ("*> 10.0.0.0/8       0.0.0.0                  0         32768 i\n", "10.0.0.0/8"),
        ("*>i10.0.0.0/8       192.0.2.1                0    100    200 ?\n", "10.0.0.0/8"),
        ("*>e10.0.0.0/8       192.0.2.1                              0 1 2 i\n", "10.0.0.0/8 2"),
        (
            "V*>ifd00::/8        2001:db8:aaaa:bbbb::1\n                                             0    100      0 1 3.196 e\n",
            "fd00::/8 196804",
        ),
        (
            " * >  10.0.0.0/8    192.0.2.1      0    -     100     0       1 7 i Or-ID: 1.1.1.1\n",
            "10.0.0.0/8 7",
        ),
        (" *>  10.0.0.0/8     192.0.2.1                              0 1 7i\n", "10.0.0.0/8 7"),
    ] {
        assert_routes(&format!("{header}{rows}"), expected);
    }
    for (text, expected) in [
        (
            "  172.16.0.0/24 is subnetted, 1 subnets\nO  172.16.5.0 [110/2] via 10.0.0.1\n   [110/2] via 10.0.0.2\n\
             L  172.16.5.1/32 is directly connected\nR  192.168.7.0 [120/1] via 10.0.0.1\nS*  0.0.0.0/0 [1/0] via 10.0.0.1\n",
            "172.16.5.0/24, 192.168.7.0/24",
        ),
        ("B>* 10.0.0.0/8 [20/0] via 192.0.2.1, eth0\n  *   via 192.0.2.2, eth1\n", "10.0.0.0/8"),
        ("10.0.0.0/8, ubest/mbest: 1/0\n    *via 192.0.2.1, [20/0], 1d\n", "10.0.0.0/8"),
        ("Codes: L - local\nS  10.0.0.0 255.255.0.0 [1/0] via 192.0.2.1\n", "10.0.0.0/16"),
        (
            "2001:db8::/64 dev e0 proto kernel metric 256\nfe80::/64 dev e0 metric 256\n",
            "2001:db8::/64",
        ),
    ] {
        assert_routes(text, expected);
    }
}

#[test]
fn listings_that_are_not_read_are_refused_by_name() {
    for (text, name) in [
        ("inet.0: 2 destinations, 2 routes (2 active)\n10.0.0.0/8  *[BGP/170] 1d\n", "Junos"),
        ("Table master4:\n10.0.0.0/8 unicast [bgp1 12:00] * (100) [AS7i]\n", "BIRD"),
        ("Destination/Mask Proto Pre Cost NextHop\n10.0.0.0/8 Static 60 0 192.0.2.1\n", "Huawei"),
        (" #  DST-ADDRESS  GATEWAY  DISTANCE\n 0 10.0.0.0/8 192.0.2.1 1\n", "MikroTik"),
        ("Kernel IP routing table\n10.0.0.0 0.0.0.0 255.0.0.0 U 0 0 0 e0\n", "netstat"),
        ("[{\"dst\":\"10.0.0.0/8\",\"metric\":100}]\n", "JSON"),
        ("route: 10.0.0.0/8\norigin: AS7\n", "RPSL"),
        ("router bgp 64500\n network 10.0.0.0/8\n", "configuration without"),
    ] {
        assert_refused(text, name);
    }
}

#[test]
fn what_a_terminal_leaves_in_a_listing_loses_no_route_in_silence() {
    assert_routes("\u{1b}[35m10.0.0.0/8 \u{1b}[0mdev \u{1b}[1;36me0\u{1b}[0m\n", "10.0.0.0/8");
    for (name, row) in [("show_ip_route.txt", "C   "), ("show_ip_bgp.txt", " *>   198.18")] {
        let table = read(sample(name).replace(row, &format!(" --More-- {row}"))).unwrap();
        assert!(warnings(&table)[0].starts_with("left out 1 line: no readable prefix"), "{name}");
    }
}
