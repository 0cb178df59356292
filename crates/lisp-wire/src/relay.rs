//! Registrations that an RTR relays for an ETR behind a NAT (draft-ermagan-lisp-nat-traversal),
//! in the two forms that Open Overlay Router has.

use std::net::SocketAddr;

use crate::auth::{Authentication, Key};
use crate::ecm::{self, Ecm};
use crate::reader::Reader;
use crate::registration::{self, Registration, RegistrationKind, Signed};

/// In an ECM's second byte: an RTR has relayed the Map-Register inside.
const FROM_RTR: u8 = 0x20;
/// In an ECM's second byte: an RTR is to process the Map-Notify inside.
const TO_RTR: u8 = 0x40;
/// The ECM authentication data type of an RTR's MAC, with its padding.
const RTR_AUTH_DATA: [u8; 4] = [2, 0, 0, 0];
/// Open Overlay Router's RTR knows only HMAC-SHA-1, untruncated.
const MAC_BYTES: usize = 20;
/// Key ID 0, the algorithm and the length, which stand before the RTR's MAC.
const MAC_HEADER: [u8; 4] = [0, 1, 0, MAC_BYTES as u8];

/// How an RTR passed a Map-Register on, which is how the Map-Notify must go back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Relay {
    /// `draft-version = OLD`: the bare Map-Register, with its R bit set.
    Bare,
    /// `draft-version = NEW`: inside an ECM.
    Encapsulated {
        /// The inner source: the ETR's private address.
        etr: SocketAddr,
        /// The inner destination.
        map_server: SocketAddr,
    },
}

/// A Map-Register that says that it came through an RTR. The RTR adds no MAC of its own, so only
/// the datagram's source tells which RTR it was.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RelayedRegister<'a> {
    /// The ETR's message, under its site's key.
    pub register: Signed<'a>,
    /// How it came.
    pub relay: Relay,
}

impl<'a> RelayedRegister<'a> {
    /// Reads a datagram, if it is a sound, relayed Map-Register. Other types of message, and
    /// ordinary Map-Registers, cost only a look at their first two bytes.
    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let &[first, second] = bytes.first_chunk()?;
        let (payload, relay) = if first >> 4 == ecm::TYPE && second & FROM_RTR != 0 {
            let ecm = Ecm::read(Reader(bytes)).ok()?;
            (ecm.payload, Relay::Encapsulated { etr: ecm.source, map_server: ecm.destination })
        } else if first & registration::REGISTER_FOR_RTR != 0 {
            (bytes, Relay::Bare)
        } else {
            return None;
        };
        if payload.first()? >> 4 != RegistrationKind::Register as u8 {
            return None;
        }
        let register = Signed::read(RegistrationKind::Register, Reader(payload)).ok()?;
        Some(Self { register, relay })
    }
}

impl Relay {
    /// Appends what goes back to the RTR: `notify` under the site's key, and a MAC under `rtr_key`.
    ///
    /// The RTR drops a Map-Notify that lacks the Map-Register's xTR-ID.
    pub fn encode_notify(
        self,
        notify: &Registration<'_>,
        site_key: &Key,
        auth: Authentication,
        rtr_key: &Key,
        out: &mut Vec<u8>,
    ) {
        let start = out.len();
        match self {
            Self::Bare => {
                notify.write(Some((site_key, auth)), registration::NOTIFY_FOR_RTR, out);
                out.extend(MAC_HEADER);
                let mac_start = out.len();
                out.extend([0; MAC_BYTES]);
                let mac = rtr_key.sign_with_sha1(&out[start..]);
                out[mac_start..].copy_from_slice(mac.as_ref());
            }
            Self::Encapsulated { etr, map_server } => {
                let mut payload = Vec::new();
                notify.encode(site_key, auth, &mut payload);
                out.extend([ecm::TYPE << 4 | ecm::SECURITY, TO_RTR, 0, 0]);
                out.extend(RTR_AUTH_DATA);
                out.extend(MAC_HEADER);
                out.extend_from_slice(rtr_key.sign_with_sha1(&payload).as_ref());
                ecm::write_datagram(map_server, etr, u8::MAX, out, |out| out.extend(payload));
            }
        }
    }
}
