//! The two kinds of certificate that sign others.

use std::net::IpAddr;
use std::time::Duration;

use rcgen::{
    BasicConstraints, CertificateParams, CidrSubnet, DistinguishedName, DnType,
    ExtendedKeyUsagePurpose, GeneralSubtree, IsCa, Issuer, KeyPair, KeyUsagePurpose,
    NameConstraints, SanType,
};
use serde::{Deserialize, Serialize};

use super::credentials::Credentials;
use super::identity::{self, Identity};
use crate::error::Error;

const DAY: u32 = 86_400;
/// A certificate holds from this long before it is made, for peers whose clocks are behind.
const CLOCK_SKEW: u32 = DAY;
/// For nodes and the operator, whose keys exist only in memory.
const PROCESS_LIFETIME: u32 = 30 * DAY;
const SITE_CLIENT_LIFETIME: u32 = 365 * DAY;

/// The tree's certificate authority. Both fields are PEM.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Authority {
    certificate: String,
    key: String,
}

/// What one node signs its own certificates with.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct NodeIssuer {
    node: String,
    addresses: Vec<IpAddr>,
    /// The certificate of the [`Authority`].
    authority: String,
    certificate: String,
    key: String,
}

impl Authority {
    pub(crate) fn generate() -> Result<Self, Error> {
        let key = KeyPair::generate().map_err(Error::certificate)?;
        let certificate = Self::params().self_signed(&key).map_err(Error::certificate)?;
        Ok(Self { certificate: certificate.pem(), key: key.serialize_pem() })
    }

    fn params() -> CertificateParams {
        issuer_params("lisp-tree authority", 1)
    }

    fn issuer(&self) -> Result<Issuer<'static, KeyPair>, Error> {
        Ok(Issuer::new(Self::params(), KeyPair::from_pem(&self.key).map_err(Error::certificate)?))
    }

    pub(crate) fn certificate(&self) -> &str {
        &self.certificate
    }

    pub(crate) fn node_issuer(
        &self,
        node: &str,
        addresses: &[IpAddr],
    ) -> Result<NodeIssuer, Error> {
        let key = KeyPair::generate().map_err(Error::certificate)?;
        let certificate = NodeIssuer::params(node, addresses).signed_by(&key, &self.issuer()?);
        Ok(NodeIssuer {
            node: node.into(),
            addresses: addresses.to_vec(),
            authority: self.certificate.clone(),
            certificate: certificate.map_err(Error::certificate)?.pem(),
            key: key.serialize_pem(),
        })
    }

    pub(crate) fn operator(&self, now: u32) -> Result<Credentials, Error> {
        Credentials::new(
            &issue(&self.issuer()?, Identity::Operator, &[], now)?,
            &self.certificate,
            now,
        )
    }

    /// A new key and its certificate, in PEM.
    pub(crate) fn issue(&self, identity: Identity<'_>, now: u32) -> Result<String, Error> {
        issue(&self.issuer()?, identity, &[], now)
    }
}

impl NodeIssuer {
    fn params(node: &str, addresses: &[IpAddr]) -> CertificateParams {
        let host = |&address: &IpAddr| {
            let length = if address.is_ipv4() { 32 } else { 128 };
            GeneralSubtree::IpAddress(CidrSubnet::from_addr_prefix(address, length))
        };
        let mut permitted_subtrees = vec![GeneralSubtree::DnsName(identity::subtree(node))];
        permitted_subtrees.extend(addresses.iter().map(host));
        let mut params = issuer_params(&format!("lisp-tree issuer {}", identity::label(node)), 0);
        params.use_authority_key_identifier_extension = true;
        params.name_constraints =
            Some(NameConstraints { permitted_subtrees, excluded_subtrees: Vec::new() });
        params
    }

    /// Whether `authority` gave this to `node`, for exactly `addresses`.
    pub(crate) fn fits(&self, authority: &Authority, node: &str, addresses: &[IpAddr]) -> bool {
        self.authority == authority.certificate && self.node == node && self.addresses == addresses
    }

    /// A new key and its chain of certificates, in PEM.
    pub(crate) fn issue(&self, identity: Identity<'_>, now: u32) -> Result<String, Error> {
        let key = KeyPair::from_pem(&self.key).map_err(Error::certificate)?;
        let issuer = Issuer::new(Self::params(&self.node, &self.addresses), key);
        // Clients of the sites API, such as curl, know a node by its address.
        let addresses =
            if matches!(identity, Identity::Node(_)) { &self.addresses[..] } else { &[] };
        Ok(issue(&issuer, identity, addresses, now)? + &self.certificate)
    }

    pub(crate) fn credentials(&self, now: u32) -> Result<Credentials, Error> {
        Credentials::new(&self.issue(Identity::Node(&self.node), now)?, &self.authority, now)
    }
}

fn named(common_name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params
}

/// An issuer does not expire: a tree that nobody has touched for years must still take a change.
fn issuer_params(common_name: &str, issuers_below: u8) -> CertificateParams {
    let mut params = named(common_name);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(issuers_below));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    params
}

fn issue(
    issuer: &Issuer<'_, KeyPair>,
    identity: Identity<'_>,
    addresses: &[IpAddr],
    now: u32,
) -> Result<String, Error> {
    let date =
        |seconds: u32| rcgen::date_time_ymd(1970, 1, 1) + Duration::from_secs(seconds.into());
    let lifetime = match identity {
        Identity::Operator | Identity::Node(_) => PROCESS_LIFETIME,
        Identity::SiteClient { .. } => SITE_CLIENT_LIFETIME,
    };
    let mut params = named(&identity.common_name());
    params.not_before = date(now.saturating_sub(CLOCK_SKEW));
    params.not_after = date(now.saturating_add(lifetime));
    params.use_authority_key_identifier_extension = true;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
    if let Identity::Node(_) = identity {
        params.extended_key_usages.push(ExtendedKeyUsagePurpose::ServerAuth);
    }
    let dns_name = identity.dns_name().try_into().map_err(Error::certificate)?;
    params.subject_alt_names = vec![SanType::DnsName(dns_name)];
    params.subject_alt_names.extend(addresses.iter().copied().map(SanType::IpAddress));

    let key = KeyPair::generate().map_err(Error::certificate)?;
    let certificate = params.signed_by(&key, issuer).map_err(Error::certificate)?;
    Ok(key.serialize_pem() + &certificate.pem())
}
