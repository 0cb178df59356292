//! The router behind a Map-Register.

use std::net::IpAddr;

use lisp_wire::{Algorithm, Authentication, XtrId};

/// The digest of a router that sends no xTR-ID.
const NO_ID: [u8; 4] = [0; 4];

/// Who sent a Map-Register, and how to send it a Map-Notify.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Router {
    /// Where the Map-Register came from.
    pub(crate) address: IpAddr,
    /// A digest of the xTR-ID. It is short, since it only tells one EID's routers apart.
    pub(crate) id: [u8; 4],
    /// The index of the router's key among its site's.
    pub(crate) key: u8,
    pub(crate) authentication: Authentication,
    /// The router sets the M bit.
    pub(crate) wants_notify: bool,
}

impl Router {
    /// The value of [`id`](Self::id) for `xtr_id`: its FNV-1a hash, which the store keeps.
    pub(crate) fn digest(xtr_id: Option<XtrId>) -> [u8; 4] {
        let Some(xtr_id) = xtr_id else { return NO_ID };
        let step = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        xtr_id.xtr.into_iter().fold(0x811c_9dc5, step).max(1).to_be_bytes()
    }

    /// A router from the store. It is taken to sign as most routers do, until it registers again.
    pub(crate) fn restored(address: IpAddr, id: [u8; 4]) -> Self {
        let authentication = Authentication::new(Algorithm::HmacSha1);
        Self { address, id, key: 0, authentication, wants_notify: true }
    }

    /// Whether both are one router: by xTR-ID, or without one by address.
    pub(crate) fn is(self, other: Self) -> bool {
        self.id == other.id && (self.id != NO_ID || self.address == other.address)
    }
}
