//! The settings that a running server takes up again on a reload.

use std::net::IpAddr;
use std::sync::Arc;

use dns_wire::Name;
use ipnet::IpNet;
use lisp_tree_daemon::{RateLimit, RateLimiter, Sources};
use rustls::sign::CertifiedKey;

use crate::config::{Limits, Tls, Transfer};
use crate::cookies::CookieSecret;
use crate::error::Error;
use crate::tsig::{Keyring, TsigError, TsigKey};

/// The part of a server that copies zones.
pub trait NotifyReceiver: Send + Sync {
    /// Takes a NOTIFY for the zone at `apex`, and tells whether it came from one of the zone's
    /// primaries. `key` names the TSIG key that has signed it.
    fn notify(&self, apex: &Name, from: IpAddr, key: Option<&Name>) -> bool;
}

/// Who may ask a server what.
pub struct Policy {
    /// The addresses that the server serves on.
    pub sources: Sources,
    /// The port of every server of the tree.
    pub dns_port: u16,
    /// Who gets the recursive hop.
    pub allow_recursion: Vec<IpNet>,
    /// The servers whose DS records this server's keys must fit.
    pub parents: Vec<IpAddr>,
    /// The bounds of queues and connections.
    pub limits: Limits,
    /// How many responses one network gets.
    pub limiter: RateLimiter,
    /// Who takes NOTIFY messages. Without one they are refused.
    pub notify_receiver: Option<Arc<dyn NotifyReceiver>>,
    transfer: Transfer,
    keys: Keyring,
    cookie_secret: CookieSecret,
    /// The port for TLS, and the certificate.
    tls: Option<(u16, Arc<CertifiedKey>)>,
}

/// Why a client may not copy a zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum TransferRefusal {
    #[error(transparent)]
    Tsig(#[from] TsigError),
    #[error("the class is not IN")]
    Class,
    #[error("transfers are closed; set transfer.allow or transfer.keys")]
    Closed,
    #[error("the address is not in transfer.allow")]
    Address,
    #[error("the request is not signed with one of transfer.keys")]
    Key,
    #[error("transfer.require_tls is set")]
    NoTls,
    #[error("transfers over TLS need TLS 1.3 (RFC 9103)")]
    OldTls,
    #[error("this server has no current copy of the zone")]
    NoZone,
    #[error("too many transfers are running")]
    Busy,
}

impl Policy {
    /// A server on `addresses` that only answers queries, within the default limits.
    pub fn new(addresses: Vec<IpAddr>, dns_port: u16, rate_limit: &RateLimit) -> Self {
        Self {
            sources: Sources::new(addresses),
            dns_port,
            allow_recursion: Vec::new(),
            parents: Vec::new(),
            limits: Limits::default(),
            limiter: RateLimiter::new(rate_limit),
            notify_receiver: None,
            transfer: Transfer::default(),
            keys: Keyring::default(),
            cookie_secret: CookieSecret::random(),
            tls: None,
        }
    }

    /// Opens the server to transfers and to TLS, as far as these say.
    pub fn open(&mut self, transfer: &Transfer, tls: Option<&Tls>) -> Result<(), Error> {
        if transfer.require_tls && tls.is_none() {
            return Err(Error::Settings("transfer.require_tls needs a [tls] table".into()));
        }
        if !transfer.notify.is_empty() && !transfer.is_open() {
            return Err(Error::Settings(
                "transfer.notify names secondaries, but none may copy; set transfer.allow or transfer.keys".into(),
            ));
        }
        for key in &transfer.keys {
            self.add_key(key)?;
        }
        self.transfer = transfer.clone();
        if let Some(tls) = tls {
            self.tls = Some((tls.port, crate::tls::identity(tls)?));
        }
        Ok(())
    }

    /// Accepts messages that are signed with `key`. That alone allows no transfer.
    pub fn add_key(&mut self, key: &TsigKey) -> Result<(), Error> {
        self.keys.add(key)
    }

    /// The TSIG keys that the server accepts.
    #[inline]
    pub fn keys(&self) -> &Keyring {
        &self.keys
    }

    pub(crate) fn transfer(&self) -> &Transfer {
        &self.transfer
    }

    pub(crate) fn cookie_secret(&self) -> &CookieSecret {
        &self.cookie_secret
    }

    pub(crate) fn tls_port(&self) -> Option<u16> {
        self.tls.as_ref().map(|&(port, _)| port)
    }

    pub(crate) fn certificate(&self) -> Option<Arc<CertifiedKey>> {
        self.tls.as_ref().map(|(_, certificate)| certificate.clone())
    }

    pub(crate) fn recurses_for(&self, client: IpAddr) -> bool {
        self.allow_recursion.iter().any(|network| network.contains(&client))
    }

    /// Whether `client` may copy zones, when its request is signed with the key named `key`.
    pub(crate) fn allow_transfer(
        &self,
        client: IpAddr,
        key: Option<&Name>,
    ) -> Result<(), TransferRefusal> {
        let Transfer { allow, keys, .. } = &self.transfer;
        if !self.transfer.is_open() {
            Err(TransferRefusal::Closed)
        } else if !allow.is_empty() && !allow.iter().any(|network| network.contains(&client)) {
            Err(TransferRefusal::Address)
        } else if !keys.is_empty() && !keys.iter().any(|allowed| Some(allowed.name()) == key) {
            Err(TransferRefusal::Key)
        } else {
            Ok(())
        }
    }

    /// Whether this and `other` need the same sockets.
    pub(crate) fn has_sockets_of(&self, other: &Self) -> bool {
        self.sources.addresses() == other.sources.addresses()
            && self.dns_port == other.dns_port
            && self.tls_port() == other.tls_port()
    }

    /// Keeps the cookies valid that the `running` policy has handed out.
    pub(crate) fn inherit_cookies(&mut self, running: &Self) {
        self.cookie_secret = running.cookie_secret;
    }
}
