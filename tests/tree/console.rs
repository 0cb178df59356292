//! `lisp-tree console`, as a client without a browser sees it. `crates/console/tests` has the rest.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread::sleep;
use std::time::Duration;

use crate::commands::folder_with_plan;
use crate::process::{Service, refusal, run};
use crate::{EXAMPLE, Net};

const CONSOLE: &str = "127.0.9.1:9340";

/// The whole response to `request`, which is a method and a target.
fn exchange(net: Net, request: &str, host: &str) -> String {
    let mut stream = TcpStream::connect(net.text(CONSOLE)).unwrap();
    write!(stream, "{} HTTP/1.1\r\nHost: {host}\r\n\r\n", net.text(request)).unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

/// The words of the page `target`, once it has `awaited` among them.
fn words(net: Net, target: &str, awaited: &str) -> String {
    let mut text = String::new();
    for _ in 0..300 {
        let page = exchange(net, &format!("GET {target}"), "localhost");
        text = page.split('<').filter_map(|piece| Some(piece.split_once('>')?.1)).collect();
        text = text.replace(&net.text("127.0."), "127.0.");
        if text.contains(awaited) {
            return text;
        }
        sleep(Duration::from_millis(200));
    }
    panic!("{target} lacks {awaited:?}: {text}");
}

#[test]
fn the_console_shows_a_tree_follows_its_folder_and_keeps_its_secrets() {
    let net = Net(40);
    let folder = folder_with_plan(net, EXAMPLE);
    assert!(
        refusal(&folder, &net.text(&format!("console . --listen {CONSOLE}"))).contains("zonegen")
    );
    let up = Service::start(&folder, "up plan.toml --sign --out tree");
    let line = net.text(&format!("console tree --listen {CONSOLE} --host noc.example"));
    let console = Service::start(&folder, &line);
    words(net, "/", "Every node is healthy");
    words(net, "/?q=visitors", "visitors is not registered, and nothing of it was refused");
    words(net, "/?q=127.0.6.3", "127.0.6.3 is registered");
    words(net, "/?q=UNIV", "Similar namesuniversity");
    let negative = words(net, "/?q=8.8.8.8", "No Map-Server of this folder holds 8.8.8.8");
    assert_eq!(negative.matches("is outside LISP").count(), 2, "{negative}");
    let tenant = words(net, "/?q=%5B7%5D10.1.0.1", "root → ms-tenants");
    assert_eq!(tenant.matches("[7]10.1.0.0/16 at 127.0.6.5").count(), 2, "{tenant}");

    for target in
        ["/", "/?node=ms-west", "/?q=office", "/?q=192.0.2.1", "/tree/ms-west/config.toml"]
    {
        let response = exchange(net, &format!("GET {target}"), "noc.example:9340");
        assert!(response.contains("<main>") && !response.contains("example-key"), "{response}");
    }
    for (request, host, code) in [
        ("GET /", "attacker.example", 403),
        ("GET /console.css", "localhost.attacker.example:9340", 403),
        ("POST /", "localhost", 405),
        ("GET /?node=nobody", "localhost", 404),
        ("GET /?node=root&page=0", "localhost", 400),
        ("GET /?node=root&page=1000000&rows=1000000", "[::1]:9340", 200),
    ] {
        let response = exchange(net, request, host);
        assert!(response.starts_with(&format!("HTTP/1.1 {code}")), "{request}: {response}");
    }

    let plan = EXAMPLE.replace("ms-tenants", "ms-guests");
    fs::write(folder.path().join("plan.toml"), net.text(&plan)).unwrap();
    run(&folder, "zonegen plan.toml --out tree --sign");
    console.reload();
    words(net, "/?node=ms-guests", "another node answers at its admin endpoint");
    fs::write(folder.path().join("tree/ler/config.toml"), "name = 'secret").unwrap();
    assert!(console.try_reload().contains("ler/config.toml"));
    assert!(!words(net, "/", "has changed and cannot be read").contains("secret"));
    drop(up);
    words(net, "/?problems=1", "10 problems");
}

#[test]
fn a_managed_tree_is_read_and_traced_over_tls() {
    let net = Net(41);
    let plan = "managed = true
        dns_port = 10053
        lts = [{ name = 'root', addresses = ['127.0.1.1'], prefixes = ['0.0.0.0/0'], config.admin = false }]
        map_server = [{ name = 'ms', addresses = ['127.0.4.1'], prefixes = ['10.0.0.0/8'], config.admin = false }]
        resolver = [{ name = 'mr', addresses = ['127.0.5.1'], mode = 'recursive', config.admin = false }]
        site = [{ name = 'office', prefixes = ['10.1.0.0/16'], key = 'a-long-enough-example-key', etrs = ['127.0.6.1'] }]";
    let folder = folder_with_plan(net, plan);
    run(&folder, "zonegen plan.toml --out tree");
    let start = |(command, node): (&str, &str)| {
        let mut copy = std::process::Command::new("cp");
        assert!(
            copy.current_dir(&folder)
                .args(["-pr", &format!("tree/{node}"), "."])
                .status()
                .unwrap()
                .success()
        );
        Service::start(&folder, &format!("{command} --config {node}/config.toml"))
    };
    let nodes =
        [("lts-server", "root"), ("map-server", "ms"), ("map-resolver", "mr"), ("etr", "office")];
    let _nodes = nodes.map(start);
    let _console = Service::start(&folder, &net.text(&format!("console tree --listen {CONSOLE}")));
    words(net, "/", "Cure: Run lisp-tree apply");

    run(&folder, "apply plan.toml --out tree");
    assert!(words(net, "/", "Every node is healthy").contains(" active"));
    words(net, "/?node=mr", "Trust anchors");
    let found = words(net, "/?q=10.1.2.3", "is registered");
    let traced = "from the address of mr. Authenticated: who the ETRs are";
    assert_eq!(found.matches(traced).count(), 2, "{found}");
}
