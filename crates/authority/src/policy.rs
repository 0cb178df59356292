//! The settings that a running server takes up again on a reload.

use std::net::IpAddr;
use std::sync::Arc;

use eid_tree::Origin;
use ipnet::IpNet;
use lisp_tree_daemon::{RateLimit, RateLimiter, Sources};
use rustls::sign::CertifiedKey;

use crate::tsig::{Seal, TsigKey};
use crate::{Error, Limits, Tls, Transfer};

/// Takes NOTIFY messages.
pub trait NotifyReceiver: Send + Sync {
    /// Takes a NOTIFY for `apex`, if it comes from a primary, with the key.
    fn heed(&self, apex: &dns_wire::Name, from: IpAddr, seal: Option<&Seal>) -> bool;
}

/// Who may ask a server what.
pub struct Policy {
    /// The addresses that the server serves on.
    pub sources: Sources,
    /// The port of every server of the tree.
    pub dns_port: u16,
    /// Who gets the recursive hop.
    pub allow_recursion: Vec<IpNet>,
    /// The bounds of queues and connections.
    pub limits: Limits,
    /// How many responses one network gets.
    pub limiter: RateLimiter,
    /// The origin under which DDT requests are looked up, if they are answered.
    pub ddt: Option<Origin>,
    pub(crate) transfer: Transfer,
    /// The keys of `transfer` and of `feeds`.
    pub(crate) keys: Vec<TsigKey>,
    pub feeds: Vec<Arc<dyn NotifyReceiver>>,
    pub(crate) tls: Option<(u16, Arc<CertifiedKey>)>,
}

impl Policy {
    /// A server on `addresses` that only answers queries, within the default limits.
    pub fn new(addresses: Vec<IpAddr>, dns_port: u16, rate_limit: &RateLimit) -> Self {
        Self {
            sources: Sources::new(addresses),
            dns_port,
            allow_recursion: Vec::new(),
            limits: Limits::default(),
            limiter: RateLimiter::new(rate_limit),
            ddt: None,
            transfer: Transfer::default(),
            keys: Vec::new(),
            feeds: Vec::new(),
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
        transfer.keys.iter().try_for_each(|key| self.add_key(key))?;
        self.transfer = transfer.clone();
        self.tls =
            tls.map(|tls| crate::tls::identity(tls).map(|key| (tls.port, key))).transpose()?;
        Ok(())
    }

    /// A message names its key, so a name can stand for only one.
    pub fn add_key(&mut self, key: &TsigKey) -> Result<(), Error> {
        if self.keys.iter().any(|other| other.name() == key.name() && other != key) {
            return Err(Error::Settings(format!(
                "two different TSIG keys are named {}; rename one",
                key.name()
            )));
        }
        self.keys.push(key.clone());
        Ok(())
    }

    pub(crate) fn recurses_for(&self, client: IpAddr) -> bool {
        self.allow_recursion.iter().any(|network| network.contains(&client))
    }

    /// Why `client` may not copy zones, if it may not.
    pub(crate) fn bars_transfer(
        &self,
        client: IpAddr,
        seal: Option<&Seal>,
    ) -> Option<&'static str> {
        let Transfer { allow, keys, .. } = &self.transfer;
        if !self.transfer.is_open() {
            Some("transfers are closed; set transfer.allow or transfer.keys")
        } else if !allow.is_empty() && !allow.iter().any(|network| network.contains(&client)) {
            Some("the address is not in transfer.allow")
        } else if !keys.is_empty()
            && !keys.iter().any(|key| seal.is_some_and(|seal| seal.is_by(key)))
        {
            Some("the request is not signed with one of transfer.keys")
        } else {
            None
        }
    }

    /// Refuses to take the place of `running` if that needs other sockets.
    pub(crate) fn can_replace(&self, running: &Self) -> Result<(), Error> {
        let sockets = |policy: &Self| {
            (
                policy.sources.addresses().to_vec(),
                policy.dns_port,
                policy.ddt.is_some(),
                policy.tls.as_ref().map(|tls| tls.0),
            )
        };
        if sockets(self) != sockets(running) {
            return Err(Error::Settings(
                "this machine's addresses or ports have changed; that needs a restart".into(),
            ));
        }
        Ok(())
    }
}

impl Transfer {
    pub(crate) fn is_open(&self) -> bool {
        !self.allow.is_empty() || !self.keys.is_empty()
    }
}
