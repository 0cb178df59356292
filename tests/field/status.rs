//! `lisp-tree status` on running nodes.

use std::net::UdpSocket;

use crate::load::Router;
use crate::tree::{ITERATIVE, PLAN, Tree, eventually, look_up};

#[test]
#[ignore = "needs root"]
fn one_command_tells_why_a_router_is_not_registered() {
    let mut tree = Tree::new(PLAN, "");
    tree.start_all_but(&["iterative", "recursive"]);
    let status =
        |flags: &str| tree.run(&format!("lisp-tree status --config tree/ms/config.toml {flags}"));
    let verdict = |flags: &str| status(flags).lines().last().unwrap().to_owned();

    assert_eq!(verdict("--site office"), "office is registered");
    for router in ["127.0.6.1", "127.0.6.2"] {
        assert!(!verdict(&format!("--router {router}")).contains("not registered"));
    }
    assert!(verdict("--eid 198.51.100.1").ends_with("no site of this server matches it"));
    for flags in ["", "--site visitors", "--router 127.0.7.1"] {
        assert!(
            verdict(flags).contains("not registered, and nothing of it was refused"),
            "{flags}"
        );
    }
    for (router, key, prefix, reason) in [
        ("127.0.7.1", "visitors-key", "198.51.100.0/24", "unknown prefix"),
        ("127.0.7.2", "mistyped-key", "192.0.2.200/32", "wrong key"),
    ] {
        Router::new(router, key).send("127.0.4.1", prefix.parse().unwrap());
        let flags = format!("--router {router}");
        eventually("the refusal shows", || verdict(&flags).contains("is not registered: "));
        assert!(verdict(&flags).contains(reason), "{}", verdict(&flags));
    }
    assert!(verdict("").starts_with("visitors is not registered: a Map-Register from 127.0.7.2"));
    UdpSocket::bind("127.0.7.3:0").unwrap().send_to(&[0xf0; 8], "127.0.4.1:4342").unwrap();
    let dropped = "127.0.7.3 is not registered: a message from or to 127.0.7.3 was dropped";
    eventually("the drop shows", || verdict("--router 127.0.7.3").starts_with(dropped));
    assert!(
        status("--site office").contains("2 routers register for office: 127.0.6.1, 127.0.6.2")
    );
    for shown in [status(""), status("--json"), tree.read("ms.log")] {
        assert!(["office-key", "visitors-key"].iter().all(|key| !shown.contains(key)), "{shown}");
    }
}

#[test]
#[ignore = "needs root"]
fn each_kind_of_node_and_replica_is_found_from_its_config() {
    let mut tree = Tree::new(PLAN, "--sign");
    let line = |node: &str, flags: &str| {
        format!("lisp-tree status --config tree/{node}/config.toml {flags}")
    };
    let stderr = tree.try_run(&line("rer", "")).stderr;
    assert!(String::from_utf8(stderr).unwrap().contains("does it run on this machine?"));
    tree.start("rer@127.0.2.2");
    tree.start_all_but(&[]);
    assert!(tree.run(&line("rer", "")).contains("0.c.ip4.iid0.lisp.internal."));
    assert!(!tree.try_run(&line("rer", "--listen 127.0.2.1")).status.success());

    look_up(ITERATIVE, "192.0.2.1").unwrap();
    let shown = tree.run(&line("iterative", ""));
    let has_row = |cells: &[&str]| shown.lines().any(|row| cells.iter().all(|c| row.contains(c)));
    assert!(
        has_row(&["192.0.2.0/24", "127.0.4.1 127.0.4.2"]) && has_row(&["SERVER", "MS"]),
        "{shown}"
    );
}
