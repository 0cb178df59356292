//! One message that awaits a response.

use std::hash::BuildHasher;
use std::net::SocketAddr;

use foldhash::quality::FixedState;
use lisp_tree_node::Now;
use lisp_wire::{
    Authentication, CONTROL_PORT, Key, Message, Record, Registration, RegistrationKind, Signed,
};

use crate::registration::Router;
use crate::sites::Site;

/// The nonces of the Map-Notifies to routers that have registered.
#[derive(Default)]
pub(crate) struct NotifyNonces {
    last: u64,
}

impl NotifyNonces {
    /// A nonce above all before it. It follows the clock, so that this holds across a restart.
    pub(crate) fn next(&mut self, now: Now) -> u64 {
        self.last = (self.last + 1).max(now.wall.as_micros() as u64);
        self.last
    }
}

/// An encoded message, and what its response must look like.
pub(crate) struct Outgoing {
    peer: SocketAddr,
    nonce: u64,
    bytes: Vec<u8>,
    /// The key that must have signed the acknowledgement.
    key: Option<Key>,
    /// Whose share of the queue the message takes: a hash of a site's name, which outlasts reloads.
    site: Option<u64>,
}

impl Outgoing {
    /// A Map-Notify for `peer`.
    pub(crate) fn notify<'a>(
        peer: SocketAddr,
        nonce: u64,
        records: impl IntoIterator<Item = Record<'a>>,
        signer: Option<(&Key, Authentication)>,
    ) -> Self {
        let records = records.into_iter().collect();
        let message = Registration::new(RegistrationKind::Notify, nonce, records);
        let mut bytes = Vec::with_capacity(96);
        match signer {
            Some((key, authentication)) => message.encode(key, authentication, &mut bytes),
            None => message.encode_unauthenticated(&mut bytes),
        }
        Self { peer, nonce, bytes, key: signer.map(|(key, _)| key.clone()), site: None }
    }

    /// A Map-Notify for a router of `site`, signed as that router signs its Map-Registers.
    pub(crate) fn to_router(site: &Site, router: Router, nonce: u64, record: Record<'_>) -> Self {
        let peer = SocketAddr::new(router.address, CONTROL_PORT);
        let signer = (site.key(router.key.into()), router.authentication);
        Self::notify(peer, nonce, [record], Some(signer)).on_behalf_of(site)
    }

    /// The same message, counted in the share of `site`.
    pub(crate) fn on_behalf_of(self, site: &Site) -> Self {
        Self { site: Some(FixedState::default().hash_one(site.name())), ..self }
    }

    pub(super) fn site(&self) -> Option<u64> {
        self.site
    }

    /// An encoded Map-Request for `peer`.
    pub(crate) fn request(peer: SocketAddr, nonce: u64, bytes: Vec<u8>) -> Self {
        Self { peer, nonce, bytes, key: None, site: None }
    }

    pub(crate) fn peer(&self) -> SocketAddr {
        self.peer
    }

    pub(super) fn nonce(&self) -> u64 {
        self.nonce
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Whether `ack` is signed as this Map-Notify was, and is about the same EID.
    pub(super) fn is_acknowledged_by(&self, ack: &Signed<'_>) -> bool {
        let Ok(Message::Notify(notify)) = Message::decode(&self.bytes) else { return false };
        let first_eid = |message: &Signed<'_>| message.content.records.first()?.eid.address();
        let echoed = first_eid(ack);
        (echoed.is_none() || echoed == first_eid(&notify))
            && self.key.as_ref().is_none_or(|key| ack.verify(key).is_ok())
    }
}
