//! The responder as a hickory `RequestHandler`.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use arc_swap::ArcSwap;
use hickory_server::net::runtime::Time;
use hickory_server::net::xfer::Protocol;
use hickory_server::proto::op::{Edns, Header};
use hickory_server::proto::rr::rdata::NULL;
use hickory_server::proto::rr::{DNSClass, Name, RData, Record, RecordType};
use hickory_server::proto::serialize::binary::{BinDecodable, BinDecoder, DecodeError};
use hickory_server::server::{Request, RequestHandler, ResponseHandler, ResponseInfo};
use hickory_server::zone_handler::MessageResponseBuilder;
use lisp_tree_authority::{Policy, Responder, Zone};
use lisp_tree_daemon::RateLimit;
use lisp_tree_node::{Node, Now, Route, Via};
use parking_lot::Mutex;

use crate::zones::{SharedZones, Slot, WorkerZones, ZoneTable};

/// hickory does not say where a request has arrived, and the responder only compares the port.
const LOCAL: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 53);

/// Serves zones from a stock hickory `Server`, with the answers that an [`LtsServer`] gives.
/// Clones share their zones.
///
/// It has DNS cookies and the default rate limit, but no transfers, TSIG keys or recursive hop.
/// Signatures are served as they are: renew them with a [`Signer`](crate::Signer), and pass the
/// result to [`set_zones`](Self::set_zones).
///
/// [`LtsServer`]: crate::LtsServer
#[derive(Clone)]
pub struct Handler {
    zones: SharedZones,
    responder: Arc<Mutex<Responder<WorkerZones>>>,
}

impl Handler {
    /// A handler for `zones`. Of two with one apex, the later counts.
    pub fn new(zones: impl IntoIterator<Item = Zone>) -> Self {
        let zones = SharedZones::new(table_of(zones));
        let policy = Policy::new(Vec::new(), LOCAL.port(), &RateLimit::default());
        let responder = Responder::new(zones.for_worker(), Arc::new(ArcSwap::from_pointee(policy)));
        Self { zones, responder: Arc::new(Mutex::new(responder)) }
    }

    /// Serves `zones` in place of all others.
    pub fn set_zones(&self, zones: impl IntoIterator<Item = Zone>) {
        let new = table_of(zones);
        self.zones.update(|table| *table = new.clone());
    }

    /// The response in wire form, unless the request is dropped.
    fn respond(&self, request: &Request) -> Option<Vec<u8>> {
        let via = if request.protocol() == Protocol::Udp { Via::Udp } else { Via::Accepted };
        let route = Route { local: LOCAL, peer: request.src(), via };
        let mut sent = Vec::new();
        self.responder.lock().receive(Now::real(), route, request.as_slice(), &mut sent);
        sent.pop().map(|(_, response)| response)
    }
}

fn table_of(zones: impl IntoIterator<Item = Zone>) -> ZoneTable {
    let mut table = ZoneTable::default();
    for zone in zones {
        table.insert(&zone.apex().clone(), Slot::File(Arc::new(zone)));
    }
    table
}

#[async_trait::async_trait]
impl RequestHandler for Handler {
    async fn handle_request<R: ResponseHandler, T: Time>(
        &self,
        request: &Request,
        mut connection: R,
    ) -> ResponseInfo {
        // hickory wants a header back even if nothing is sent, and only logs it.
        let unsent = Header { metadata: request.metadata, counts: Default::default() }.into();
        let Some(response) = self.respond(request) else { return unsent };
        let parts = match Parts::of(&response) {
            Ok(parts) => parts,
            Err(error) => {
                tracing::warn!(%error, "hickory cannot read a response");
                return unsent;
            }
        };
        let mut builder = MessageResponseBuilder::from_message_request(request);
        if let Some(edns) = &parts.edns {
            builder.edns(edns);
        }
        let mut metadata = parts.header.metadata;
        metadata.merge_response_code(parts.edns.as_ref().map_or(0, Edns::rcode_high));
        let [answers, authorities, additionals] = &parts.sections;
        let response = builder.build(metadata, answers, authorities, [].iter(), additionals);
        connection.send_response(response).await.unwrap_or_else(|error| {
            tracing::debug!(peer = %request.src(), %error, "cannot send a response");
            unsent
        })
    }
}

/// A response in hickory's types. Record data stays opaque, so that what is signed stays as it is.
/// Names in it point only into the question, which hickory echoes.
struct Parts {
    header: Header,
    sections: [Vec<Record>; 3],
    edns: Option<Edns>,
}

impl Parts {
    fn of(message: &[u8]) -> Result<Self, DecodeError> {
        let mut decoder = BinDecoder::new(message);
        let header = Header::read(&mut decoder)?;
        for _ in 0..header.counts.queries {
            Name::read(&mut decoder)?;
            decoder.read_u32()?;
        }
        let counts = [header.counts.answers, header.counts.authorities, header.counts.additionals];
        let mut parts = Self { header, sections: Default::default(), edns: None };
        for (section, count) in parts.sections.iter_mut().zip(counts) {
            for _ in 0..count {
                let start = decoder.index();
                let record = opaque_record(&mut decoder)?;
                // hickory takes its size limit from the OPT record, and writes that last. One that
                // a TSIG record follows must stay where it is.
                if u16::from(record.record_type()) == u16::from(RecordType::OPT)
                    && decoder.is_empty()
                {
                    let opt = Record::read(&mut BinDecoder::new(&message[start..]))?;
                    parts.edns = Some(Edns::from(&opt));
                } else {
                    section.push(record);
                }
            }
        }
        Ok(parts)
    }
}

fn opaque_record(decoder: &mut BinDecoder<'_>) -> Result<Record, DecodeError> {
    let name = Name::read(decoder)?;
    let code = RecordType::Unknown(decoder.read_u16()?.unverified());
    let class = DNSClass::Unknown(decoder.read_u16()?.unverified());
    let ttl = decoder.read_u32()?.unverified();
    let length = decoder.read_u16()?.unverified();
    let data = decoder.read_vec(length.into())?.unverified();
    let rdata = if data.is_empty() { NULL::new() } else { NULL::with(data) };
    let mut record = Record::from_rdata(name, ttl, RData::Unknown { code, rdata });
    record.dns_class = class;
    Ok(record)
}
