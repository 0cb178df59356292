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
    /// A digest of the xTR-ID and Site-ID. It is short, since it only tells one EID's routers apart.
    pub(crate) id: [u8; 4],
    /// The index of the router's key among its site's.
    pub(crate) key: u8,
    pub(crate) authentication: Authentication,
    /// The router sets the M bit.
    pub(crate) wants_notify: bool,
}

impl Router {
    /// The value of [`id`](Self::id) for `xtr_id`: the FNV-1a hash of the xTR-ID, and of the
    /// Site-ID unless that is 0. The store keeps it, so it must not change between releases.
    pub(crate) fn digest(xtr_id: Option<XtrId>) -> [u8; 4] {
        let Some(XtrId { xtr, site }) = xtr_id else { return NO_ID };
        let step = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
        let mut hash = xtr.into_iter().fold(0x811c_9dc5, step);
        if site != 0 {
            hash = site.to_be_bytes().into_iter().fold(hash, step);
        }
        hash.max(1).to_be_bytes()
    }

    /// A router from the store or from a replica. It is taken to sign as most routers do.
    pub(super) fn decoded(address: IpAddr, id: [u8; 4]) -> Self {
        let authentication = Authentication::new(Algorithm::HmacSha1);
        Self { address, id, key: 0, authentication, wants_notify: true }
    }

    /// Whether both are one router: by xTR-ID and Site-ID, or without them by address.
    pub(crate) fn is(self, other: Self) -> bool {
        self.id == other.id && (self.id != NO_ID || self.address == other.address)
    }
}
