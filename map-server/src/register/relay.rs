//! Map-Registers that an RTR relays for a router behind a NAT.

use std::net::IpAddr;

use lisp_wire::{Key, Relay, RelayedRegister};

use crate::config::Config;
use crate::refusal::RefusalReason;

/// The RTRs that routers may register through.
pub(crate) struct Rtrs {
    addresses: Vec<IpAddr>,
    key: Option<Key>,
}

impl Rtrs {
    pub(crate) fn new(config: &Config) -> Self {
        Self { addresses: config.rtrs.clone(), key: config.rtr_key.clone() }
    }

    pub(crate) fn addresses(&self) -> &[IpAddr] {
        &self.addresses
    }

    /// The key of the RTR at `from`. An RTR adds no MAC to what it relays, so it is known only
    /// by its address.
    pub(crate) fn key_of(&self, from: IpAddr) -> Result<&Key, RefusalReason> {
        if !self.addresses.contains(&from) {
            return Err(RefusalReason::UnknownRtr);
        }
        self.key.as_ref().ok_or(RefusalReason::NoRtrKey)
    }
}

/// Decodes `bytes` if they are a Map-Register that the RTR at `from` has relayed.
///
/// RFC 9301 calls the bit that marks the bare form reserved, so it is ignored in a message that
/// comes from the router's own locator.
pub(crate) fn decode_relayed(bytes: &[u8], from: IpAddr) -> Option<RelayedRegister<'_>> {
    RelayedRegister::decode(bytes).filter(|relayed| {
        let records = relayed.register.content.records.iter();
        let mut locators = records.flat_map(|record| record.locators.iter());
        relayed.relay != Relay::Bare
            || !locators.any(|locator| locator.local && locator.address.ip() == Some(from))
    })
}
