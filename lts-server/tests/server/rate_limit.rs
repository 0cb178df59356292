//! Who is exempt from the rate limit: clients with a cookie, and signed messages.

use dns_wire::Cookie;
use lisp_tree_authority::tsig::ClientSession;

use super::*;

const CLIENT: &str = "198.51.100.1";

/// A server that gives a network five responses a second, and then only truncated ones.
fn server() -> impl Node {
    let folder = tempfile::tempdir().unwrap();
    let mut config = config(folder.path(), "192.0.2.1", &[zone_text("x.", 1, "")]);
    config.rate_limit.per_second = 5;
    config.rate_limit.slip = 1;
    config.transfer.keys.push(key(b"secret"));
    LtsServer::node(&config, NOW).unwrap()
}

fn ask(server: &mut impl Node, client: &str, query: &[u8]) -> Vec<u8> {
    let route = Route::udp((ip("192.0.2.1"), PORT).into(), (ip(client), 999).into());
    let mut sent = Vec::new();
    server.receive(NOW, route, query, &mut sent);
    sent.pop().unwrap().1
}

/// How many of 20 queries get a whole response.
fn served(server: &mut impl Node, client: &str, query: &[u8]) -> usize {
    (0..20).filter(|_| !outline(&ask(server, client, query)).contains(" tc")).count()
}

fn with_cookie(server: &[u8]) -> Vec<u8> {
    let question = Question { name: "x".parse().unwrap(), rtype: Rtype::SOA };
    let mut bytes = Vec::new();
    Writer::request(&mut bytes, 1, Flags::default(), &question, Some(false))
        .finish_with_cookie(512, Some(Cookie { client: b"a client", server }));
    bytes
}

fn server_cookie(response: &[u8]) -> Vec<u8> {
    let cookie = Message::parse(response).unwrap().cookie().unwrap().unwrap();
    assert_eq!(cookie.client, b"a client");
    cookie.server.to_vec()
}

#[test]
fn a_limited_client_is_given_a_cookie_that_exempts_its_address_only() {
    let mut server = server();
    assert_eq!(served(&mut server, CLIENT, &with_cookie(&[])), 5);
    let cookie = server_cookie(&ask(&mut server, CLIENT, &with_cookie(&[])));
    assert_eq!(served(&mut server, CLIENT, &with_cookie(&cookie)), 20);
    assert_eq!(served(&mut server, "198.51.100.2", &with_cookie(&cookie)), 0);
    assert_eq!(served(&mut server, CLIENT, &with_cookie(&[1; 16])), 0);
}

/// RFC 7873 sections 5.2.2 and 5.4.
#[test]
fn a_malformed_cookie_is_a_format_error_and_a_cookie_needs_no_question() {
    let mut server = server();
    assert_eq!(rcode(&ask(&mut server, CLIENT, &with_cookie(&[1; 3]))), Rcode::FORMERR);
    for (cookie, expected) in [(&[][..], Rcode::NOERROR), (&[1; 16], Rcode::BADCOOKIE)] {
        let mut bytes = with_cookie(cookie);
        bytes[5] = 0;
        bytes.drain(12..19);
        let response = ask(&mut server, CLIENT, &bytes);
        assert_eq!((rcode(&response), server_cookie(&response).len()), (expected, 16));
    }
}

fn signed(secret: &[u8], time: u32) -> (Vec<u8>, ClientSession) {
    let mut bytes = query("x", Rtype::SOA, Flags::default(), false);
    let session = ClientSession::sign(&key(secret), &mut bytes, time);
    (bytes, session)
}

#[test]
fn only_a_good_signature_exempts() {
    let mut server = server();
    let (good, mut session) = signed(b"secret", NOW.unix());
    assert_eq!(served(&mut server, CLIENT, &good), 20);
    assert_eq!(served(&mut server, CLIENT, &signed(b"guess", NOW.unix()).0), 5);
    assert_eq!(session.verify(&ask(&mut server, CLIENT, &good), NOW.unix()), Ok(()));
}

/// RFC 8945 sections 5.2.2 and 5.2.3: BADSIG is not signed. BADTIME is, and has the server's time.
#[test]
fn a_refused_signature_is_named_in_the_response() {
    let mut server = server();
    let mut tail = |secret: &[u8], time| {
        let response = ask(&mut server, CLIENT, &signed(secret, time).0);
        assert_eq!(rcode(&response), Rcode::NOTAUTH);
        let data = Message::parse(&response).unwrap().tsig.unwrap().1.data.into_owned();
        let mac_length = usize::from(data[22]);
        (mac_length, data[25 + mac_length..].to_vec())
    };
    assert_eq!(tail(b"guess", NOW.unix()), (0, vec![0, 16, 0, 0]));
    let bad_time = [&[0, 18, 0, 6, 0, 0][..], &NOW.unix().to_be_bytes()].concat();
    assert_eq!(tail(b"secret", NOW.unix() - 301), (32, bad_time));
}

#[test]
fn a_parent_that_its_child_has_limited_once_proves_itself_from_then_on() {
    let folder = tempfile::tempdir().unwrap();
    let mut network = lisp_tree_node::VirtualNetwork::new(NOW);
    let mut parent =
        config(folder.path(), "192.0.2.1", &[zone_text("x.", 1, "b NS ns.b\nns.b A 192.0.2.2")]);
    parent.allow_recursion.push("198.51.100.0/24".parse().unwrap());
    let mut child = config(folder.path(), "192.0.2.2", &[zone_text("b.x.", 1, "* TXT here")]);
    child.rate_limit.per_second = 1;
    child.rate_limit.slip = 1;
    for config in [parent, child] {
        network.add(&config.addresses, LtsServer::node(&config, NOW).unwrap());
    }
    let over_tcp = std::rc::Rc::new(std::cell::Cell::new(0));
    let count = over_tcp.clone();
    network.set_fate(move |route, _| {
        count.set(count.get() + usize::from(route.via == lisp_tree_node::Via::Tcp));
        vec![Duration::from_millis(1)]
    });
    let route = Route::udp((ip(CLIENT), 999).into(), (ip("192.0.2.1"), PORT).into());
    for _ in 0..20 {
        network.send(route, query("a.b.x", Rtype::TXT, Flags::RECURSION_DESIRED, false));
        let packets = network.run_for(Duration::from_millis(20));
        assert_eq!(outline(&packets[0].1), "NOERROR | a.b.x. TXT | b.x. NS");
    }
    assert_eq!(over_tcp.get(), 1);
}
