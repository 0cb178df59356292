//! Whom a certificate names.

use rustls::pki_types::{CertificateDer, ServerName};
use rustls::server::ParsedCertificate;

use crate::files;

/// The names are never looked up (RFC 6761 section 6.4).
const DOMAIN: &str = "lisp-tree.invalid";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Identity<'a> {
    Operator,
    Node(&'a str),
    SiteClient { client: &'a str, map_server: &'a str },
}

/// The domain below which all of one node's names lie.
pub(super) fn subtree(node: &str) -> String {
    format!("{}.{DOMAIN}", label(node))
}

/// A plan's names may have dots and be longer than a DNS label, so a digest stands for them.
pub(super) fn label(name: &str) -> String {
    files::digest(name.as_bytes())[..32].to_owned()
}

impl Identity<'_> {
    pub(super) fn dns_name(self) -> String {
        match self {
            Self::Operator => format!("client.operator.{DOMAIN}"),
            Self::Node(node) => format!("node.{}", subtree(node)),
            Self::SiteClient { client, map_server } => {
                format!("{}.sites.{}", label(client), subtree(map_server))
            }
        }
    }

    /// What people see as the certificate's subject.
    pub(super) fn common_name(self) -> String {
        match self {
            Self::Operator => "lisp-tree operator".into(),
            Self::Node(node) => format!("lisp-tree node {node:.48}"),
            Self::SiteClient { client, .. } => format!("lisp-tree client {client:.46}"),
        }
    }

    pub(crate) fn server_name(self) -> ServerName<'static> {
        ServerName::try_from(self.dns_name()).expect("hex digits make a DNS name")
    }

    /// Whether `certificate`, whose chain has been verified, is this identity's.
    pub(crate) fn is_named_by(self, certificate: &CertificateDer<'_>) -> bool {
        ParsedCertificate::try_from(certificate)
            .and_then(|parsed| rustls::client::verify_server_name(&parsed, &self.server_name()))
            .is_ok()
    }
}
