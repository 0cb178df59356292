//! The config of a replica that runs Knot, NSD or BIND, as a secondary of the node's other ones.
//!
//! Knot and BIND learn the node's zones from its catalog zone (RFC 9432), so their configs stay
//! the same when the zones change. NSD reads catalogs only from version 4.9, and gets a list.

use std::fmt::Write;
use std::net::IpAddr;

use dns_wire::Name;

use crate::members::Software;

/// What a secondary must know.
pub(super) struct Secondary<'a> {
    pub(super) listen: IpAddr,
    pub(super) port: u16,
    /// The replicas that run lisp-tree, in the secondary's address family.
    pub(super) primaries: Vec<IpAddr>,
    pub(super) catalog: &'a Name,
    pub(super) zones: &'a [Name],
    pub(super) key_name: &'a Name,
    /// The TSIG secret, in base64.
    pub(super) secret: &'a str,
}

impl Secondary<'_> {
    pub(super) fn config(&self, software: Software) -> String {
        match software {
            Software::Knot => self.knot(),
            Software::Nsd => self.nsd(),
            Software::Bind => self.bind(),
        }
    }

    fn knot(&self) -> String {
        let Self { listen, port, catalog, key_name, secret, .. } = self;
        let mut remotes = String::new();
        for (number, primary) in (1..).zip(&self.primaries) {
            let _ = write!(
                remotes,
                "  - id: primary-{number}\n    address: {primary}@{port}\n    via: {listen}\n    key: {key_name}\n"
            );
        }
        let ids = (1..=self.primaries.len()).map(|number| format!("primary-{number}"));
        let ids = Vec::from_iter(ids).join(", ");
        format!(
            "\
# For Knot 3.2 or later: install it as /etc/knot/knot.conf.

server:
  listen: {listen}@{port}
  rundir: /run/knot
  user: knot:knot

database:
  storage: /var/lib/knot

key:
  - id: {key_name}
    algorithm: hmac-sha256
    secret: {secret}

remote:
{remotes}
acl:
  - id: primaries
    key: {key_name}
    action: notify

template:
  - id: default
    storage: /var/lib/knot
    master: [{ids}]
    acl: primaries
  - id: member
    storage: /var/lib/knot
    master: [{ids}]
    acl: primaries

zone:
  - domain: {catalog}
    catalog-role: interpret
    catalog-template: member

"
        )
    }

    fn nsd(&self) -> String {
        let Self { listen, port, key_name, secret, .. } = self;
        let mut text = format!(
            "\
# For NSD 4.6 or later: install it as /etc/nsd/nsd.conf.

server:
  ip-address: {listen}@{port}
  username: nsd
  zonesdir: /var/lib/nsd
  # Many look-ups share one wildcard or referral, which NSD would limit as one flood.
  rrl-ratelimit: 0

key:
  name: {key_name}
  algorithm: hmac-sha256
  secret: {secret}

pattern:
  name: member
  zonefile: %szone
  outgoing-interface: {listen}
"
        );
        for primary in &self.primaries {
            let _ = writeln!(text, "  allow-notify: {primary} {key_name}");
            let _ = writeln!(text, "  request-xfr: {primary}@{port} {key_name}");
        }
        for zone in self.zones {
            let _ = write!(text, "\nzone:\n  name: {zone}\n  include-pattern: member\n");
        }
        text + "\n"
    }

    fn bind(&self) -> String {
        let Self { listen, port, catalog, key_name, secret, .. } = self;
        let primaries = self.primaries.iter();
        let primaries: String =
            primaries.map(|primary| format!("{primary} port {port} key {key_name}; ")).collect();
        let (own, other) = if listen.is_ipv4() { ("", "-v6") } else { ("-v6", "") };
        format!(
            "\
# For BIND 9.18 or later: install it as /etc/bind/named.conf.

key {key_name} {{ algorithm hmac-sha256; secret \"{secret}\"; }};

options {{
    directory \"/var/cache/bind\";
    listen-on{own} port {port} {{ {listen}; }};
    listen-on{other} {{ none; }};
    transfer-source{own} {listen};
    recursion no;
    dnssec-validation no;
    notify no;
    allow-transfer {{ none; }};
    catalog-zones {{
        zone \"{catalog}\" default-primaries {{ {primaries}}} min-update-interval 1;
    }};
}};

zone \"{catalog}\" {{
    type secondary;
    file \"{catalog}zone\";
    primaries {{ {primaries}}};
}};

"
        )
    }
}
