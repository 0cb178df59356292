//! Hearing of changes to a mapping (RFC 9437).

use std::net::SocketAddr;
use std::time::Duration;

use lisp_tree_node::Now;
use lisp_wire::{Key, MapRequest, Message, Query, RegistrationKind, XtrId};
use tokio::time::{Instant, timeout_at};

use crate::{Itr, ItrError, Reply, Subject};

/// A renewal also finds the new Map-Server of a prefix that has moved.
const RENEWAL: Duration = Duration::from_secs(60);

/// An ITR that has subscribed to one EID.
#[derive(Debug)]
pub struct Subscription {
    itr: Itr,
    subject: Subject,
    key: Key,
    id: XtrId,
    /// Of the last request. Whatever has a lower one is a replay.
    nonce: u64,
    asked: Instant,
    unanswered: u32,
    /// The highest nonce of a Map-Notify.
    heard: u64,
    last: Option<Reply>,
}

impl Subscription {
    /// Subscribes through `itr`'s resolver. The Map-Server must know `key`.
    pub async fn new(itr: Itr, subject: Subject, key: Key) -> Result<Self, ItrError> {
        let (id, asked) = (XtrId { xtr: rand::random(), site: 0 }, Instant::now());
        let (heard, last) = (0, None);
        let mut new = Self { itr, subject, key, id, nonce: 0, asked, unanswered: 0, heard, last };
        new.request(true).await?;
        Ok(new)
    }

    /// Waits for the mapping: first the present one, then each that differs.
    pub async fn next(&mut self) -> Result<Reply, ItrError> {
        loop {
            let wait = if self.unanswered > 0 { self.itr.patience } else { RENEWAL };
            match timeout_at(self.asked + wait, self.itr.receive()).await {
                Ok(received) => {
                    let (from, message) = received?;
                    let reply = self.take(from, &message).await?;
                    let is_news =
                        |new: &Reply| self.last.as_ref().is_none_or(|it| it.records != new.records);
                    if let Some(reply) = reply.filter(is_news) {
                        return Ok(self.last.insert(reply).clone());
                    }
                }
                Err(_) if self.last.is_none() && self.unanswered >= self.itr.tries => {
                    return Err(ItrError::Silence(self.itr.resolver));
                }
                Err(_) => self.request(true).await?,
            }
        }
    }

    /// Tells the Map-Server to stop.
    pub async fn cancel(mut self) -> Result<(), ItrError> {
        self.request(false).await
    }

    /// A request without an ITR-RLOC ends the subscription.
    async fn request(&mut self, subscribe: bool) -> Result<(), ItrError> {
        // The Map-Server counts up from it for each change; the clock runs faster than that.
        self.nonce =
            self.nonce.max(self.heard).saturating_add(1).max(Now::real().wall.as_nanos() as u64);
        (self.asked, self.unanswered) = (Instant::now(), self.unanswered.saturating_add(1));
        let mut request = MapRequest::new(self.nonce, self.itr.local.ip(), self.subject.eid());
        (request.subscribe, request.xtr_id) = (true, Some(self.id));
        request.itr_rlocs.retain(|_| subscribe);
        let mut bytes = Vec::new();
        request.encapsulate(self.itr.local, Query::MAX_HOPS, &mut bytes);
        self.itr.ask(&bytes).await
    }

    async fn take(&mut self, from: SocketAddr, bytes: &[u8]) -> Result<Option<Reply>, ItrError> {
        let notify = match Message::decode(bytes) {
            Ok(Message::Notify(notify)) if notify.content.nonce >= self.nonce => notify,
            Ok(Message::Reply(reply)) if reply.nonce == self.nonce && self.last.is_none() => {
                return Err(ItrError::NotSubscribed(from.ip()));
            }
            _ => return Ok(None),
        };
        let Ok(authentication) = notify.verify(&self.key) else {
            let is_first = self.last.is_none() && notify.content.nonce == self.nonce;
            return if is_first { Err(ItrError::WrongKey(from.ip())) } else { Ok(None) };
        };
        let (mut ack, mut answer) = (notify.content.clone(), Vec::new());
        ack.kind = RegistrationKind::NotifyAck;
        ack.encode(&self.key, authentication, &mut answer);
        self.itr.send(&answer, from).await?;
        self.unanswered = 0;
        if ack.nonce <= self.heard {
            return Ok(None);
        }
        self.heard = ack.nonce;
        let elapsed = (notify.content.nonce == self.nonce).then(|| self.asked.elapsed());
        let mut reply =
            Reply::new(self.subject, from.ip(), elapsed.unwrap_or_default(), &ack.records);
        reply.notify = true;
        Ok(Some(reply))
    }
}
