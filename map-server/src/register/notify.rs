//! The Map-Notify that answers a Map-Register (RFC 9301 section 5.7).

use lisp_wire::{Key, Records, Registration, RegistrationKind, Relay};

use super::authenticate::Authenticated;
use crate::sites::Sites;

/// Appends the Map-Notify for the `accepted` records of `register` to `out`. `rtr` is how an RTR
/// has relayed the Map-Register, with that RTR's key.
pub(crate) fn encode_notify(
    register: &Registration<'_>,
    accepted: Records<'_>,
    signer: Authenticated,
    sites: &Sites,
    rtr: Option<(Relay, &Key)>,
    out: &mut Vec<u8>,
) {
    let mut notify = Registration::new(RegistrationKind::Notify, register.nonce, accepted);
    notify.xtr_id = register.xtr_id;
    let key = signer.key(sites);
    match rtr {
        Some((relay, rtr_key)) => {
            relay.encode_notify(&notify, key, signer.authentication, rtr_key, out)
        }
        None => notify.encode(key, signer.authentication, out),
    }
}
