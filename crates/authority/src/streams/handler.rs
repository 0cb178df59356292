//! The bridge from hickory's `Server` to the responder and to transfers.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use dns_wire::{Flags, Message, Rcode, Rtype};
use hickory_server::net::runtime::Time;
use hickory_server::net::xfer::Protocol;
use hickory_server::proto::op::Header;
use hickory_server::proto::rr::rdata::NULL;
use hickory_server::proto::rr::{DNSClass, Name, RData, Record, RecordType};
use hickory_server::proto::serialize::binary::{BinDecodable, BinDecoder, BinEncoder};
use hickory_server::server::{Request, RequestHandler, ResponseHandler, ResponseInfo};
use hickory_server::zone_handler::{MessageResponse, MessageResponseBuilder};
use lisp_tree_daemon::{Handle, Node, Now, Route, Via};
use tokio::sync::{Semaphore, mpsc};

use crate::primary::{Client, Primary, bare_response};
use crate::tsig::Seal;

pub(super) struct Handler<N> {
    pub(super) worker: Handle<N>,
    pub(super) local: SocketAddr,
    pub(super) primary: Arc<Primary>,
    pub(super) transfer_slots: Arc<Semaphore>,
}

#[async_trait::async_trait]
impl<N: Node> RequestHandler for Handler<N> {
    async fn handle_request<R: ResponseHandler, T: Time>(
        &self,
        request: &Request,
        connection: R,
    ) -> ResponseInfo {
        // hickory wants a header back, and only logs it.
        let info = Header { metadata: request.metadata, counts: Default::default() }.into();
        let (bytes, peer) = (request.as_slice(), request.src());
        let query = Message::parse(bytes).ok();
        let keys = &self.primary.policy.load_full().keys;
        let seal = query.as_ref().and_then(|query| Seal::of(query, keys, Now::real().unix()));
        let mut replier = Replier { connection, seal };
        let is_transfer = |query: &&Message<'_>| {
            !query.flags.has(Flags::OPCODE)
                && query
                    .question
                    .as_ref()
                    .is_some_and(|q| [Rtype::AXFR, Rtype::IXFR].contains(&q.rtype))
        };
        let response = match query.as_ref().filter(is_transfer) {
            None => {
                self.worker.call(Route { local: self.local, peer, via: Via::Accepted }, bytes).await
            }
            Some(query) => {
                let client =
                    Client { address: peer.ip(), tls: request.protocol() != Protocol::Tcp };
                let refusal = self.primary.refusal(client, query, replier.seal.as_ref());
                match (refusal, self.transfer_slots.clone().try_acquire_owned()) {
                    (None, Ok(slot)) => {
                        // hickory writes to the connection only once this call has returned.
                        let transfer = replier.transfer(self.primary.clone(), bytes.to_vec(), peer);
                        tokio::spawn(async move { (transfer.await, slot) });
                        return info;
                    }
                    (refusal, _) => Some(bare_response(query, refusal.unwrap_or(Rcode::SERVFAIL))),
                }
            }
        };
        if let Some(response) = response {
            replier.send(request, &response).await;
        }
        info
    }
}

/// Sends the responses to one request.
struct Replier<R> {
    connection: R,
    seal: Option<Seal>,
}

impl<R: ResponseHandler> Replier<R> {
    async fn transfer(
        mut self,
        primary: Arc<Primary>,
        query: Vec<u8>,
        peer: SocketAddr,
    ) -> Option<()> {
        let request = Request::from_bytes(query.clone(), peer, Protocol::Tcp).ok()?;
        let (sender, mut messages) = mpsc::channel(4);
        tokio::task::spawn_blocking(move || {
            let Ok(query) = Message::parse(&query) else { return };
            primary.transfer(&query, Now::real(), |message| {
                sender.blocking_send(message.to_vec()).is_ok()
            });
        });
        loop {
            self.send(&request, &messages.recv().await?).await?;
        }
    }

    /// Sends `response`, unless the connection has closed.
    async fn send(&mut self, request: &Request, response: &[u8]) -> Option<()> {
        let mut parts = Parts::of(response)?;
        if let Some(seal) = &mut self.seal {
            // The MAC must cover the names as hickory will compress them.
            let mut bytes = Vec::new();
            parts.for_hickory(request).destructive_emit(&mut BinEncoder::new(&mut bytes)).ok()?;
            seal.close(&mut bytes, Now::real().unix());
            parts = Parts::of(&bytes)?;
        }
        loop {
            match self.connection.send_response(parts.for_hickory(request)).await {
                // Only its text tells a full queue from a closed one. The idle time-out ends the wait.
                Err(error) if error.to_string().contains("full") => {
                    tokio::time::sleep(Duration::from_millis(2)).await;
                }
                result => return result.ok().map(drop),
            }
        }
    }
}

/// A response in hickory's types. Record data stays opaque, and may point only into the question.
struct Parts {
    header: Header,
    sections: [Vec<Record>; 3],
}

type Records<'a> = std::slice::Iter<'a, Record>;

impl Parts {
    fn of(message: &[u8]) -> Option<Self> {
        let mut decoder = BinDecoder::new(message);
        let header = Header::read(&mut decoder).ok()?;
        for _ in 0..header.counts.queries {
            Name::read(&mut decoder).ok()?;
            decoder.read_u32().ok()?;
        }
        let mut record = || {
            let name = Name::read(&mut decoder).ok()?;
            let [code, class] =
                [decoder.read_u16().ok()?, decoder.read_u16().ok()?].map(|n| n.unverified());
            let (ttl, length) =
                (decoder.read_u32().ok()?.unverified(), decoder.read_u16().ok()?.unverified());
            let data = decoder.read_vec(length.into()).ok()?.unverified();
            let rdata = if data.is_empty() { NULL::new() } else { NULL::with(data) };
            let mut record = Record::from_rdata(
                name,
                ttl,
                RData::Unknown { code: RecordType::Unknown(code), rdata },
            );
            record.dns_class = DNSClass::Unknown(class);
            Some(record)
        };
        let mut section = |count| (0..count).map(|_| record()).collect::<Option<Vec<_>>>();
        let counts = header.counts;
        let sections =
            [section(counts.answers)?, section(counts.authorities)?, section(counts.additionals)?];
        Some(Self { header, sections })
    }

    fn for_hickory<'a>(
        &'a self,
        request: &'a Request,
    ) -> MessageResponse<'a, 'a, Records<'a>, Records<'a>, Records<'a>, Records<'a>> {
        let [answers, authorities, additionals] = &self.sections;
        let builder = MessageResponseBuilder::from_message_request(request);
        builder.build(self.header.metadata, answers, authorities, [].iter(), additionals)
    }
}
