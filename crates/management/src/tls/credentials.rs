//! A key and its certificate, ready for either end of a TLS 1.3 connection.

use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::error::Error;

/// A third of the lifetime of a node's certificate.
const RENEWAL_SECONDS: u32 = 10 * 86_400;

#[derive(Clone)]
pub(crate) struct Credentials {
    pub(crate) acceptor: TlsAcceptor,
    pub(crate) connector: TlsConnector,
    issued: u32,
}

impl Credentials {
    /// `own` is a key and its chain, and `authority` the one certificate to trust. Both are PEM.
    pub(crate) fn new(own: &str, authority: &str, issued: u32) -> Result<Self, Error> {
        let (server, client) = configs(own, authority).map_err(Error::certificate)?;
        Ok(Self { acceptor: Arc::new(server).into(), connector: Arc::new(client).into(), issued })
    }

    /// Whether new ones should be made, because these have aged or the clock has been put back.
    pub(crate) fn are_due(&self, now: u32) -> bool {
        now.checked_sub(self.issued).is_none_or(|age| age >= RENEWAL_SECONDS)
    }
}

fn configs(
    own: &str,
    authority: &str,
) -> Result<(ServerConfig, ClientConfig), Box<dyn std::error::Error>> {
    let key = PrivateKeyDer::from_pem_slice(own.as_bytes())?;
    let chain = CertificateDer::pem_slice_iter(own.as_bytes()).collect::<Result<Vec<_>, _>>()?;
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(authority.as_bytes())?)?;
    let roots = Arc::new(roots);
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());

    let clients = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone());
    let mut server = ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(clients.build()?)
        .with_single_cert(chain.clone(), key.clone_key())?;
    // A resumed session would skip the check of the client's certificate.
    server.send_tls13_tickets = 0;
    let client = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_root_certificates(roots)
        .with_client_auth_cert(chain, key)?;
    Ok((server, client))
}
