//! A Map-Request together with the ECM that says where its reply goes.

use std::net::SocketAddr;

use crate::ecm::{self, CONTROL_PORT, Ecm};
use crate::message::Message;
use crate::reader::{DecodeError, Reader};
use crate::request::{self, MapRequest};

/// A Map-Request as it arrived, bare or encapsulated.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Query<'a> {
    /// What is asked. A source/destination EID has been replaced by its destination.
    pub request: MapRequest<'a>,
    /// The ECM around it, or the one that it would travel in.
    pub ecm: Ecm<'a>,
}

impl<'a> Query<'a> {
    /// How many nodes of the mapping system may pass a request on. It ends forwarding loops.
    pub const MAX_HOPS: u8 = 8;

    /// Reads a datagram that came from `sender`.
    pub fn decode(bytes: &'a [u8], sender: SocketAddr) -> Result<Self, DecodeError> {
        let is_encapsulated = bytes.first().is_some_and(|first| first >> 4 == ecm::TYPE);
        let ecm = if is_encapsulated { Some(Ecm::read(Reader(bytes))?) } else { None };
        let payload = ecm.map_or(bytes, |ecm| ecm.payload);
        if payload.first().is_none_or(|first| first >> 4 != request::TYPE) {
            return Err(DecodeError::NotARequest(Message::decode(payload)?.name()));
        }
        let mut request = MapRequest::read(Reader(payload))?;
        for eid in &mut request.eids {
            if let Some(destination) = eid.destination() {
                *eid = destination.into();
            }
        }
        let ecm = ecm.unwrap_or_else(|| {
            let eid = request.eids.first().and_then(|eid| eid.address());
            let inner = eid.map_or(sender.ip(), |eid| eid.address());
            let source = SocketAddr::new(inner, sender.port());
            let destination = SocketAddr::new(inner, CONTROL_PORT);
            Ecm { source, destination, hops: Self::MAX_HOPS, ddt: false, auth_data: None, payload }
        });
        Ok(Self { request, ecm })
    }

    /// Where a reply may go: each ITR-RLOC, at the inner source port.
    pub fn reply_addresses(&self) -> impl Iterator<Item = SocketAddr> + Clone {
        let port = self.ecm.source.port();
        self.request.itr_rlocs.iter().map(move |&rloc| SocketAddr::new(rloc, port))
    }

    /// The ECM in which to pass the request on unchanged, unless its hop limit is used up.
    pub fn onward(&self) -> Option<Ecm<'a>> {
        Some(Ecm { hops: self.onward_hops()?, ddt: false, ..self.ecm })
    }

    /// The hop limit for a request made on this one's behalf, unless it is used up.
    pub fn onward_hops(&self) -> Option<u8> {
        self.ecm.hops.min(Self::MAX_HOPS).checked_sub(1).filter(|&hops| hops > 0)
    }
}
