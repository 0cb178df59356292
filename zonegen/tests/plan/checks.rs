use zonegen::Plan;

use crate::{BASE, plan, server, site};

#[test]
fn each_mistake_has_its_line_and_cure() {
    let lts = |name, address, prefix| server("lts", name, address, prefix);
    let other = lts("b", "127.0.2.1", "11.0.0.0/8");
    let acme = site("acme", "10.1.0.0/16");
    let ds = "ds = ['c.0.ip4.iid0.lisp.internal. DS 1 15 2 00ff']";
    let cases = [
        (lts("b", "127.0.2.1", "10.0.0.0/13"), 12, "already held by \"ms\" on line 8"),
        (lts("b", "127.0.2.1", "::/0"), 12, "second root"),
        (lts("b", "127.0.2.1", "11.0.0.1/8"), 12, "write 11.0.0.0/8"),
        (lts("MS", "127.0.2.1", "11.0.0.0/8"), 6, "also used on line 10"),
        (lts("../b", "127.0.2.1", "11.0.0.0/8"), 10, "cannot name a folder"),
        (lts("root.hints", "127.0.2.1", "11.0.0.0/8"), 10, "another name"),
        (lts("b", "127.0.1.1", "11.0.0.0/8"), 11, "belongs to \"root\" on line 3"),
        (lts("b", "0.0.0.0", "11.0.0.0/8"), 11, "not a unicast"),
        (other.replace("['127.0.2.1']", "[]"), 10, "list 1 to 16"),
        (other.replace("['11.0.0.0/8']", "[]"), 10, "holds nothing"),
        (format!("{other}colour = 1"), 13, "unknown field `colour`, expected one of"),
        (format!("{other}external = true\n{ds}"), 14, "not a zone of \"b\""),
        (format!("{other}{}", ds.replace("c.0", "b.0")), 10, "set external = true"),
        (format!("{other}config.thread = 2"), 10, "config of \"b\": unknown field `thread`"),
        (format!("{other}config.dns_port = 5"), 10, "is set by the plan itself"),
        (format!("{other}nat.'192.0.2.1' = '10.0.0.1'"), 10, "one of the node's addresses"),
        (format!("{other}stock.'192.0.2.1' = 'nsd'"), 10, "not among the addresses"),
        (format!("{other}stock.'127.0.2.1' = 'bind'"), 10, "nobody to copy from"),
        (other.replace("lts", "map_server") + "stock.'127.0.2.1' = 'nsd'", 10, "is for an LTS"),
        (site("acme", "11.0.0.0/8"), 12, "under no Map-Server"),
        (site("acme", "[7]10.0.0.0/16"), 12, "under no Map-Server"),
        (format!("{acme}{}", site("b", "10.1.0.0/16")), 16, "site \"acme\" on line 12"),
        (format!("{acme}etrs = ['::1']"), 12, "common family"),
        (format!("{acme}etrs = ['127.0.4.1']"), 13, "belongs to \"ms\""),
        (format!("{acme}etrs = ['127.0.6.1', '127.0.6.1']"), 13, "belongs to \"acme\""),
    ];
    for (more, line, words) in cases {
        let error = Plan::parse("p.toml", &format!("{BASE}{more}")).unwrap_err().to_string();
        assert!(error.starts_with(&format!("p.toml:{line}:")), "{more}\n{error}");
        assert!(error.contains(words) && error.lines().count() == 1, "{more}\n{error}");
    }
}

#[test]
fn a_plan_needs_a_root() {
    let error = |text: &str| Plan::parse("p", text).unwrap_err().to_string();
    assert!(error("").contains("no server"));
    assert!(
        error(&BASE.replace("0.0.0.0/0", "10.0.0.0/8")).starts_with("p:2: no server is the root")
    );
}

#[test]
fn the_only_server_is_the_root_of_every_space() {
    let text =
        server("map_server", "ms", "127.0.4.1", "10.0.0.0/8") + &site("a", "[7]2001:db8::/32");
    let plan = Plan::parse("p", &text).unwrap();
    assert_eq!(format!("{:?}", plan.servers()[0].prefixes), "[10.0.0.0/8, 0.0.0.0/0, [7]::/0]");
    assert!(plan.holdings(0).is_root());
}

#[test]
fn a_flood_of_mistakes_is_counted() {
    let sites: String = (0..100).map(|n| site(&format!("s{n}"), "10.1.0.0/16")).collect();
    let error = Plan::parse("p", &format!("{BASE}{sites}")).unwrap_err().to_string();
    assert_eq!(error.lines().count(), 21);
    assert!(error.contains("and 79 more"));
}

#[test]
fn a_held_prefix_inside_a_site_is_a_warning() {
    let plan = plan(&(site("a", "10.0.0.0/14") + &server("lts", "b", "127.0.2.1", "10.1.0.0/16")));
    let [warning] = plan.warnings() else { panic!("{:?}", plan.warnings()) };
    assert_eq!(warning.line, 12);
    assert!(warning.message.contains("hole in 10.0.0.0/14"));
}

#[test]
fn a_cut_stands_in_the_zone_of_the_node_above() {
    // The /15 and the /13 around it are both made of /16 nodes, so both hang below the root.
    let plan = plan(
        &(server("map_server", "beside", "127.0.4.2", "10.2.0.0/15")
            + &server("map_server", "below", "127.0.4.3", "10.2.0.0/17")),
    );
    let borders = |server| plan.delegations(server).map(|(other, _)| other).collect::<Vec<_>>();
    assert_eq!([0, 1, 2, 3].map(borders), [vec![1, 2], vec![2], vec![3], vec![]]);
    let parents = |server| plan.parents(server).collect::<Vec<_>>();
    assert_eq!([0, 1, 2, 3].map(parents), [vec![], vec![0], vec![0], vec![2]]);
}

#[test]
fn lines_stay_right_in_a_plan_that_is_read_in_pieces() {
    let sites: String = (0..8000)
        .map(|n| site(&format!("s{n}"), &format!("10.1.{}.{}", n / 256, n % 256)))
        .collect();
    assert_eq!(plan(&sites).sites().len(), 8000);
    for (last, expected) in [
        (
            site("z", "10.1.15.160"),
            "p:32012: 10.1.15.160/32 already belongs to site \"s4000\" on line 16012",
        ),
        (site("z", "10.2.0.0/16") + "colour = 1", "p:32013:1: unknown field"),
    ] {
        let error = Plan::parse("p", &format!("{BASE}{sites}{last}")).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
}

#[test]
fn a_site_aggregates_only_where_no_answer_changes() {
    let own = "10.1.0.0/24', '10.1.1.0/24', '10.1.2.0/23', '10.2.0.0/24', '10.2.1.0/24', '10.3.0.0/24', '10.3.1.0/24";
    let others = site("b", "10.2.0.0/23") + &server("map_server", "m", "127.0.4.2", "10.3.1.0/24");
    let plan = plan(&(site("a", own) + "aggregate = true\n" + &others));
    let expected = "[10.1.0.0/22, 10.2.0.0/24, 10.2.1.0/24, 10.3.0.0/24, 10.3.1.0/24]";
    assert_eq!(format!("{:?}", plan.sites()[0].prefixes), expected);
}
