//! Configs, hints and anchors, right and wrong.

use map_resolver::{Config, Error, Resolver, Roots};

use crate::ip;

const CONFIG: &str =
    "name = 'r'\naddresses = ['192.0.2.9']\nroot_hints = 'hints'\ntrust_anchor = 'anchor'\n";
const HINTS: &str = "lisp.internal. 60 NS ns1\nns1 60 A 192.0.2.1\nother 60 A 192.0.2.2\n";
const KEY: &str = "lisp.internal. DNSKEY 257 3 15 l02Woi0iS8Aa25FQkUd9RMzZHJpBoRQwAQEX1SxZJA4=\n";

fn load(more_config: &str, hints: &str, anchor: &str) -> Result<Roots, Error> {
    let folder = tempfile::tempdir().unwrap();
    let config = format!("{CONFIG}{more_config}");
    for (name, text) in [("config.toml", &*config), ("hints", hints), ("anchor", anchor)] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let config = Config::load(folder.path().join("config.toml"))?;
    let roots = Roots::load(&config)?;
    Resolver::new(&config, &roots).map(|_| roots)
}

#[test]
fn an_anchor_may_be_a_key_or_its_digest_and_saved_on_windows() {
    let roots = load("", HINTS, KEY).unwrap();
    assert_eq!(roots.servers, [ip("192.0.2.1")]);
    let saved = |text: &str| format!("\u{feff}{}", text.to_uppercase().replace('\n', "\r\n\r\n"));
    assert_eq!(load("", &saved(HINTS), &saved(&roots.anchor[0].to_string())).unwrap(), roots);
}

#[test]
fn each_mistake_is_named() {
    let ddt = "[[ddt]]\nprefixes = ['10.0.0.0/8']\nroots = ['192.0.2.7']\n";
    for (config, hints, anchor, expected) in [
        ("", "", KEY, "hints: no NS record of lisp.internal. has an address"),
        ("", "\nns1 60 A 192.0.2", KEY, "hints:2: "),
        ("", HINTS, "", "anchor: no DS or DNSKEY record"),
        ("", HINTS, HINTS, "anchor: no DS or DNSKEY record"),
        ("origin = 'other'", HINTS, KEY, "hints:1: this record is for lisp.internal."),
        ("", HINTS, &KEY.replace("lisp", "x"), "anchor:1: this record is for x.internal."),
        ("", &HINTS.replace("A 192.0.2.1", "AAAA 2001:db8::1"), KEY, "add one of their family"),
        ("upstreams = ['192.0.2.5:53']", HINTS, KEY, "set mode = \"recursive\""),
        ("shortcut = true\nrequire_signed = true", HINTS, KEY, "require_signed cannot hold"),
        ("proxy_etrs = ['224.0.0.1']", HINTS, KEY, "unicast"),
        ("rtrs = ['0.0.0.0']", HINTS, KEY, "rtrs must be"),
        ("limits.pending = 0", HINTS, KEY, "at least 1"),
        ("exeptions = 2", HINTS, KEY, "config.toml:5"),
        (&ddt.repeat(2), HINTS, KEY, "10.0.0.0/8 is listed twice"),
    ] {
        let error = load(config, hints, anchor).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn exceptions_0_differs_from_no_exceptions_key_and_both_are_written_back() {
    for (line, exceptions, narrow) in
        [("", 0, false), ("exceptions = 0", 0, true), ("exceptions = 3", 3, false)]
    {
        let config: Config = toml::from_str(&format!("{CONFIG}{line}")).unwrap();
        assert_eq!((config.exceptions, config.narrow), (exceptions, narrow));
        assert_eq!(toml::from_str::<Config>(&toml::to_string(&config).unwrap()).unwrap(), config);
    }
}
