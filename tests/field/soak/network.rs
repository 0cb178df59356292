//! The tree that is soaked, and the truth about its sites.

use lisp_wire::Prefix;

use crate::machines::Machines;

pub(crate) const RESOLVERS: [&str; 2] = ["198.18.6.1", "198.18.7.1"];

pub(crate) const SERVERS: [(&str, &str); 9] = [
    ("root@1", "198.18.1.1"),
    ("root@2", "198.18.1.2"),
    ("rer@1", "198.18.2.1"),
    ("rer@2", "198.18.2.2"),
    ("ms@1", "198.18.4.1"),
    ("ms@2", "198.18.4.2"),
    ("lone-ms", "198.18.5.1"),
    ("iterative", RESOLVERS[0]),
    ("recursive", RESOLVERS[1]),
];

const NODES: &str = r#"
[[lts]]
name = "root"
addresses = ["198.18.1.1", "198.18.1.2"]
prefixes = ["0.0.0.0/0"]

[[lts]]
name = "rer"
addresses = ["198.18.2.1", "198.18.2.2"]
prefixes = ["10.0.0.0/8", "172.16.0.0/12"]

[[map_server]]
name = "ms"
addresses = ["198.18.4.1", "198.18.4.2"]
prefixes = ["10.1.0.0/16"]

[[map_server]]
name = "lone-ms"
addresses = ["198.18.5.1"]
prefixes = ["10.2.0.0/16"]

[[resolver]]
name = "iterative"
addresses = ["198.18.6.1"]

[[resolver]]
name = "recursive"
addresses = ["198.18.7.1"]
mode = "recursive"
"#;

/// A site whose ETR runs from start to end.
pub(crate) struct Site {
    pub(crate) name: &'static str,
    prefix: &'static str,
    pub(crate) etr: &'static str,
    proxy_reply: bool,
}

/// `lab` is a hole in `campus`. The Map-Registers of `branch` reach only the first replica.
pub(crate) const SITES: [Site; 4] = [
    Site { name: "campus", prefix: "10.1.0.0/17", etr: "198.19.1.1", proxy_reply: false },
    Site { name: "lab", prefix: "10.1.5.0/24", etr: "198.19.2.1", proxy_reply: true },
    Site { name: "depot", prefix: "10.2.0.0/17", etr: "198.19.3.1", proxy_reply: false },
    Site { name: "branch", prefix: "10.1.128.0/18", etr: "198.19.4.1", proxy_reply: false },
];

impl Site {
    /// One of the site's first 256 addresses, which lie in no other site.
    pub(crate) fn host(&self, number: u8) -> Prefix {
        let (network, _) = self.prefix.rsplit_once('.').unwrap();
        format!("{network}.{number}").parse().unwrap()
    }
}

pub(crate) fn plan() -> String {
    let mut plan = NODES.to_owned();
    for Site { name, prefix, etr, proxy_reply } in &SITES {
        plan += &format!(
            "\n[[site]]\nname = '{name}'\nprefixes = ['{prefix}']\netrs = ['{etr}']\n\
             key = 'the key of {name}, long enough not to be guessed'\nproxy_reply = {proxy_reply}\n"
        );
    }
    plan
}

/// Starts every server of `plan`, and the ETRs of `sites`.
pub(crate) fn deploy(machines: &mut Machines, sites: &[Site]) {
    let etrs = sites.iter().map(|site| (site.name, site.etr));
    for (name, address) in SERVERS.into_iter().chain(etrs) {
        machines.add(name, address);
        machines.start(name);
    }
}
