//! Stock DNS servers. docs/interop.md shows these configs.

use std::path::PathBuf;

use crate::dns;
use crate::tree::{Tree, eventually};

pub(crate) const SECRET: &str = "bGlzcC10cmVlIHRlc3Qgc2VjcmV0LCAzMiBieXRlcy4=";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Peer {
    Nsd,
    Knot,
    Bind,
}

/// How a peer gets its zones. Transfers are signed with the key `xfr`.
#[derive(Clone, Copy)]
pub(crate) enum Duty<'a> {
    /// From their files. It notifies this address, and lets it copy them.
    Primary(&'a str),
    /// From this address.
    Secondary(&'a str),
    /// From this address, over TLS.
    TlsSecondary(&'a str),
}

impl Peer {
    pub(crate) const ALL: [Self; 3] = [Self::Nsd, Self::Knot, Self::Bind];

    /// Serves `zones` on port 53 of `address`, and on 853 if the tree has certificates.
    /// The process is named after the address.
    pub(crate) fn start(
        self,
        tree: &mut Tree,
        address: &str,
        duty: Duty,
        zones: &[(String, PathBuf)],
    ) {
        let home = tree.path(address).display().to_string();
        let tls = tree.path("ca.pem").exists().then(|| tree.path("").display().to_string());
        let setup = Setup { address, home: &home, tls: tls.as_deref(), duty, zones };
        let (command, config) = match self {
            Self::Nsd => ("nsd -d -c", setup.nsd()),
            Self::Knot => ("knotd -c", setup.knot()),
            Self::Bind => ("named -g -n 1 -c", setup.bind()),
        };
        // BIND listens only on addresses that an interface lists.
        tree.run(&format!("ip address replace {address}/8 dev lo"));
        tree.write(&format!("{address}/config"), &config);
        tree.spawn(address, &format!("{command} {home}/config"));
        for (zone, _) in zones {
            let serves = || dns::serial(&format!("{address}:53"), zone).is_some();
            eventually(&format!("{self:?} serves {zone}"), serves);
        }
    }
}

struct Setup<'a> {
    address: &'a str,
    home: &'a str,
    /// The folder of the certificates.
    tls: Option<&'a str>,
    duty: Duty<'a>,
    zones: &'a [(String, PathBuf)],
}

impl Setup<'_> {
    fn each_zone(&self, entry: impl Fn(&str, String) -> String) -> String {
        self.zones.iter().map(|(zone, file)| entry(zone, file.display().to_string())).collect()
    }

    fn nsd(&self) -> String {
        let Self { address, home, .. } = self;
        let tls = self.tls.map_or(String::new(), |tls| {
            format!(
                "ip-address: {address}@853\n tls-service-key: {tls}key.pem
                 tls-service-pem: {tls}cert.pem\n tls-cert-bundle: {tls}ca.pem"
            )
        });
        let duty = match self.duty {
            Duty::Primary(to) => format!(
                "notify: {to} xfr\n provide-xfr: {to} xfr\n store-ixfr: yes\n create-ixfr: yes"
            ),
            Duty::Secondary(of) => format!("allow-notify: {of} xfr\n request-xfr: {of} xfr"),
            Duty::TlsSecondary(of) => {
                format!("allow-notify: {of} xfr\n request-xfr: {of}@853 xfr tree")
            }
        };
        let zones = self.each_zone(|zone, file| {
            format!(
                "zone:\n name: {zone}\n zonefile: {file}\n outgoing-interface: {address}\n {duty}\n"
            )
        });
        format!(
            "server:\n ip-address: {address}\n {tls}\n username: \"\"\n database: \"\"
             pidfile: \"\"\n zonesdir: {home}\n zonelistfile: list\n xfrdfile: state
             xfrdir: {home}\n xfrd-reload-timeout: 0\n rrl-ratelimit: 0\n verbosity: 2
             remote-control:\n control-enable: no
             key:\n name: xfr\n algorithm: hmac-sha256\n secret: {SECRET}
             tls-auth:\n name: tree\n auth-domain-name: tree.example\n{zones}"
        )
    }

    fn knot(&self) -> String {
        let Self { address, home, .. } = self;
        let (other, action, duty) = match self.duty {
            Duty::Primary(to) => (to, "transfer", "notify: other\n  zonefile-load: difference"),
            Duty::Secondary(of) => (of, "notify", "master: other\n  dnssec-validation: on"),
            Duty::TlsSecondary(_) => unreachable!("Knot 3.2 has no TLS"),
        };
        let zones = self.each_zone(|zone, file| {
            format!(
                "- domain: {zone}\n  file: {file}\n  zonefile-sync: -1\n  acl: other\n  {duty}\n"
            )
        });
        format!(
            "server:\n  listen: {address}@53\n  rundir: {home}\n\
             log:\n- target: stderr\n  any: info\n\
             database:\n  storage: {home}\n\
             key:\n- id: xfr\n  algorithm: hmac-sha256\n  secret: {SECRET}\n\
             remote:\n- id: other\n  address: {other}\n  via: {address}\n  key: xfr\n\
             acl:\n- id: other\n  address: {other}\n  key: xfr\n  action: {action}\n\
             zone:\n{zones}"
        )
    }

    fn bind(&self) -> String {
        let Self { address, home, .. } = self;
        let (tls, listen) = self.tls.map_or_else(Default::default, |tls| {
            let own =
                format!("tls own {{ key-file \"{tls}key.pem\"; cert-file \"{tls}cert.pem\"; }};");
            let tree = format!(
                "tls tree {{ ca-file \"{tls}ca.pem\"; remote-hostname \"tree.example\"; }};"
            );
            (own + &tree, format!("listen-on tls own {{ {address}; }};"))
        });
        let duty = match self.duty {
            Duty::Primary(to) => format!(
                "type primary; allow-transfer {{ key xfr; }}; also-notify {{ {to} key xfr; }};
                 ixfr-from-differences yes; max-ixfr-ratio unlimited;"
            ),
            Duty::Secondary(of) => format!("type secondary; primaries {{ {of} key xfr; }};"),
            Duty::TlsSecondary(of) => {
                format!("type secondary; primaries {{ {of} port 853 key xfr tls tree; }};")
            }
        };
        let zones = self.each_zone(|zone, file| {
            format!("zone \"{zone}\" {{ file \"{file}\"; journal \"{zone}jnl\"; {duty} }};\n")
        });
        format!(
            "{tls}\noptions {{ directory \"{home}\"; pid-file none; session-keyfile none;
             listen-on {{ {address}; }}; {listen} listen-on-v6 {{ none; }};
             recursion no; dnssec-validation no; notify explicit; notify-delay 0;
             notify-source {address}; transfer-source {address}; }};
             controls {{ }};\nkey xfr {{ algorithm hmac-sha256; secret \"{SECRET}\"; }};\n{zones}"
        )
    }
}

/// Starts a validating Unbound on 127.0.7.1 that minimises names strictly.
pub(crate) fn start_unbound(tree: &mut Tree) {
    let home = tree.path("").display().to_string();
    let optional = |file: &str, lines| if tree.path(file).exists() { lines } else { "" };
    let anchor = optional("tree/trust-anchor.ds", "trust-anchor-file: tree/trust-anchor.ds");
    let tls = "interface: 127.0.7.1@853\n tls-service-key: key.pem\n tls-service-pem: cert.pem";
    let tls = optional("ca.pem", tls);
    let config = format!(
        "server:\n interface: 127.0.7.1\n {tls}\n {anchor}\n directory: {home}\n chroot: \"\"
         username: \"\"\n pidfile: \"\"\n use-syslog: no\n val-log-level: 2\n do-ip6: no
         do-not-query-localhost: no\n qname-minimisation: yes\n qname-minimisation-strict: yes
         local-zone: . refuse\n local-zone: lisp.internal. transparent
         stub-zone:\n name: lisp.internal.\n stub-addr: 127.0.1.1\n stub-prime: yes\n"
    );
    tree.write("unbound.conf", &config);
    tree.spawn("unbound", &format!("unbound -d -c {home}unbound.conf"));
    let probe = dns::query(&dns_wire::Name::root(), dns_wire::Rtype::NS, Default::default(), false);
    eventually("Unbound listens", || dns::exchange("127.0.7.1:53", &probe).is_some());
}

/// Writes `ca.pem`, and `cert.pem` and `key.pem` for the name `tree.example`.
pub(crate) fn make_certificates(tree: &Tree) {
    let request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    tree.run(&format!("{request} -subj /CN=authority -keyout ca.key -out ca.pem"));
    tree.run(&format!(
        "{request} -subj /CN=tree.example -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca.key
         -addext subjectAltName=DNS:tree.example -addext basicConstraints=CA:FALSE"
    ));
}
