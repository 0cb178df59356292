//! Status pages, as the first release wrote them and as this one does, read back and printed.

use lisp_tree_daemon::admin::Query;
use lisp_tree_inspect::status::Status;
use serde_json::{Value, json};

fn page(items: Value) -> Value {
    json!({ "items": items, "more": false })
}

/// A Map-Server's page with only the keys of the first release.
fn map_server(routers: &[&str]) -> Value {
    let registration = |router: &&str| {
        json!({
            "prefix": "10.1.0.0/16", "site": "office", "from": router, "registered": 1,
            "expires": 2, "locators": [router], "proxy_reply": false,
        })
    };
    json!({
        "node": "ms", "role": "map-server", "addresses": ["192.0.2.1"], "version": "0.1.0",
        "uptime_seconds": 7200, "problems": [],
        "sites": page(json!([{
            "name": "office", "prefixes": ["10.1.0.0/16"], "prefix_count": 1,
            "more_specifics": false, "registered": routers.len().min(1), "last_refusal": null,
        }])),
        "registrations": page(routers.iter().map(registration).collect()),
        "refusals": page(json!([])),
    })
}

fn read(page: &Value, ask: impl FnOnce(&mut Query)) -> Status {
    let mut query = Query::default();
    ask(&mut query);
    Status::from_json(&page.to_string(), &query).unwrap()
}

#[test]
fn each_router_of_a_site_is_shown() {
    let page = map_server(&["198.51.100.1", "198.51.100.2"]);
    let status = read(&page, |query| query.site = Some("office".into()));
    assert_eq!(
        status.diagnosis(),
        ["2 routers register for office: 198.51.100.1, 198.51.100.2", "office is registered"]
    );
    assert!(status.to_string().starts_with("map-server ms at 192.0.2.1, up for 2 h\n"));
    assert_eq!(status.to_string().matches("  10.1.0.0/16  office  198.51.100.").count(), 2);
}

#[test]
fn a_routers_last_dropped_message_is_explained() {
    let dropped = "a message from or to 198.51.100.1 was dropped: MAC EIDs are not supported";
    for (routers, expected) in [
        (&[][..], vec![format!("198.51.100.1 is not registered: {dropped}")]),
        (&["198.51.100.1"], vec![dropped.into(), "198.51.100.1 is registered".into()]),
    ] {
        let mut json = map_server(routers);
        json["last_drops"] = page(json!([{
            "time": null, "peer": "198.51.100.1", "reason": "unsupported-eid",
            "message": "MAC EIDs are not supported",
        }]));
        let status = read(&json, |query| query.peer = "198.51.100.1".parse().ok());
        assert_eq!(status.diagnosis(), expected);
        assert!(status.to_string().contains("198.51.100.1  unsupported-eid"));
    }
}

#[test]
fn text_cannot_steer_the_terminal_and_unknown_keys_are_passed_on() {
    let mut json = map_server(&[]);
    json["sites"]["items"][0]["name"] = "a\u{1b}[2Jb".into();
    json["problems"] = json!(["c\u{1b}[2J"]);
    json["keys"] =
        page(json!([{ "tag": 7, "algorithm": 15, "state": "active", "since": 1, "next": "-" }]));
    json["of_a_later_release"] = 1.into();
    let status = read(&json, |_| ());
    assert!(!status.to_string().contains('\u{1b}'));
    assert!(status.to_string().contains("  7    15         active"));
    assert_eq!(json!(status)["of_a_later_release"], 1);
}

#[test]
fn the_other_roles_of_the_first_release_are_read() {
    let mut json = map_server(&[]);
    json["role"] = "lts-server".into();
    json["zones"] = page(json!([{
        "apex": "lisp.internal.", "serial": 5, "signed": true, "expires": 9, "secondary": false,
        "last_error": null,
    }]));
    assert!(read(&json, |_| ()).to_string().contains("  lisp.internal.  5       yes     -\n"));

    json["role"] = "map-resolver".into();
    json["mode"] = "iterative".into();
    json["validating"] = true.into();
    json["pending"] = 0.into();
    json["referrals"] = page(json!([]));
    json["ddt_referrals"] = page(json!([]));
    json["round_trips"] = page(json!([{ "server": "192.0.2.9", "ms": null }]));
    assert!(read(&json, |_| ()).to_string().contains("  192.0.2.9  no answer\n"));
}

#[test]
fn another_programs_page_is_refused() {
    for body in ["<html>", "[]", r#"{"role": "database"}"#] {
        let error = Status::from_json(body, &Query::default()).unwrap_err();
        assert_eq!(error.to_string(), "this is not a lisp-tree node");
    }
}
