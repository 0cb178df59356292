//! Certificates and keys for TLS.

use std::path::Path;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use rustls::{ClientConfig, RootCertStore};
use tokio_rustls::TlsConnector;

use crate::config::Tls;
use crate::error::Error;

/// The name of DNS over TLS in ALPN (RFC 9103 section 7.1).
pub(crate) const ALPN: &[u8] = b"dot";
const PEM_LIMIT: u64 = 16 << 20;

pub(crate) fn provider() -> CryptoProvider {
    rustls::crypto::aws_lc_rs::default_provider()
}

fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    let pem = lisp_tree_input::read_text(file, PEM_LIMIT)?;
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    all.ok()
        .filter(|all| !all.is_empty())
        .ok_or_else(|| Error::content(file, "not certificates in PEM"))
}

/// What a server shows to its clients.
pub(crate) fn identity(tls: &Tls) -> Result<Arc<CertifiedKey>, Error> {
    let pem = lisp_tree_input::read_text(&tls.key, PEM_LIMIT)?;
    let key = PrivateKeyDer::from_pem_slice(pem.as_bytes());
    let key = key.map_err(|_| Error::content(&tls.key, "not a private key in PEM"))?;
    let identity = CertifiedKey::from_der(certificates(&tls.certificate)?, key, &provider());
    identity.map(Arc::new).map_err(|error| {
        Error::content(
            &tls.key,
            format!("not a usable key of {}: {error}", tls.certificate.display()),
        )
    })
}

/// A client that trusts the authorities in `ca_file`. Transfers need TLS 1.3 (RFC 9103 section 7.2).
pub fn connector(ca_file: &Path) -> Result<TlsConnector, Error> {
    let mut roots = RootCertStore::empty();
    for certificate in certificates(ca_file)? {
        roots.add(certificate).map_err(|error| Error::content(ca_file, error))?;
    }
    let mut config = ClientConfig::builder_with_provider(Arc::new(provider()))
        .with_protocol_versions(&[&rustls::version::TLS13])
        .expect("the provider has TLS 1.3")
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.alpn_protocols = vec![ALPN.to_vec()];
    Ok(Arc::new(config).into())
}
