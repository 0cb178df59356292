//! Subscriptions to the changes of a mapping (RFC 9437).

use std::net::SocketAddr;
use std::time::Duration;

use lisp_tree_node::Now;
use lisp_wire::{Key, Message, RegistrationKind, XtrId};
use tokio::time::{Instant, timeout_at};

use crate::error::ItrError;
use crate::itr::Itr;
use crate::reply::{Authentication, Reply};
use crate::subject::Subject;

/// How often a subscription is renewed. That also finds the new Map-Server of a prefix that moved.
const RENEWAL: Duration = Duration::from_secs(60);

/// What a request asks of the Map-Server.
#[derive(Clone, Copy, PartialEq)]
enum Intent {
    Subscribe,
    Cancel,
}

/// An ITR that has subscribed to one EID.
#[derive(Debug)]
pub struct Subscription {
    itr: Itr,
    subject: Subject,
    /// The key of the Map-Notifies. With LISP-SEC, each request brings a new one.
    key: Option<Key>,
    id: XtrId,
    /// The nonce of the last request. A Map-Notify with a lower one is a replay.
    request_nonce: u64,
    requested_at: Instant,
    /// How many requests in a row have had no Map-Notify.
    unanswered: u32,
    /// The highest nonce of a Map-Notify.
    notify_nonce: u64,
    last: Option<Reply>,
}

impl Subscription {
    /// Subscribes through `itr`'s resolver. The Map-Server must know `key`, unless `itr` uses
    /// LISP-SEC, which makes a key of its own.
    pub async fn new(itr: Itr, subject: Subject, key: Key) -> Result<Self, ItrError> {
        Self::start(itr, subject, Some(key)).await
    }

    /// Subscribes with a key that comes from LISP-SEC (RFC 9437 section 7.1), so that the
    /// Map-Server needs to know none. `itr` must be [`with_lisp_sec`](Itr::with_lisp_sec).
    pub async fn with_lisp_sec(itr: Itr, subject: Subject) -> Result<Self, ItrError> {
        if !itr.uses_lisp_sec() {
            return Err(ItrError::NoLispSecKey);
        }
        Self::start(itr, subject, None).await
    }

    async fn start(itr: Itr, subject: Subject, key: Option<Key>) -> Result<Self, ItrError> {
        let mut subscription = Self {
            itr,
            subject,
            key,
            id: XtrId { xtr: rand::random(), site: 0 },
            request_nonce: 0,
            requested_at: Instant::now(),
            unanswered: 0,
            notify_nonce: 0,
            last: None,
        };
        subscription.request(Intent::Subscribe).await?;
        Ok(subscription)
    }

    /// Waits for the mapping: first the present one, then each that differs.
    pub async fn next(&mut self) -> Result<Reply, ItrError> {
        loop {
            let wait = if self.unanswered > 0 { self.itr.patience() } else { RENEWAL };
            match timeout_at(self.requested_at + wait, self.itr.receive()).await {
                Ok(received) => {
                    let (from, datagram) = received?;
                    let Some(reply) = self.receive(from, &datagram).await? else { continue };
                    if self.last.as_ref().is_none_or(|last| last.records != reply.records) {
                        self.last = Some(reply.clone());
                        return Ok(reply);
                    }
                }
                Err(_) if self.last.is_none() && self.unanswered >= self.itr.tries() => {
                    return Err(ItrError::Silence(self.itr.resolver()));
                }
                Err(_) => self.request(Intent::Subscribe).await?,
            }
        }
    }

    /// Tells the Map-Server to stop.
    pub async fn cancel(mut self) -> Result<(), ItrError> {
        self.request(Intent::Cancel).await
    }

    async fn request(&mut self, intent: Intent) -> Result<(), ItrError> {
        // The Map-Server counts up from a request's nonce for each change. Nanoseconds rise faster.
        let unused = self.request_nonce.max(self.notify_nonce).saturating_add(1);
        self.request_nonce = unused.max(Now::real().wall.as_nanos() as u64);
        self.requested_at = Instant::now();
        self.unanswered = self.unanswered.saturating_add(1);
        let mut request = self.itr.map_request(self.request_nonce, self.subject);
        request.subscribe = true;
        request.xtr_id = Some(self.id);
        if intent == Intent::Cancel {
            // A request without an ITR-RLOC ends the subscription (RFC 9437 section 5).
            request.itr_rlocs.clear();
        }
        let exchange = self.itr.exchange(&request);
        if let Some(key) = exchange.pub_sub_key() {
            self.key = Some(key);
        }
        self.itr.ask(&exchange).await
    }

    /// Acknowledges an authentic Map-Notify, and returns its mapping unless it is a repeat.
    async fn receive(&mut self, from: SocketAddr, bytes: &[u8]) -> Result<Option<Reply>, ItrError> {
        let is_starting = self.last.is_none();
        // With LISP-SEC, a message that is not authentic is discarded, and ends nothing.
        let believes_refusal = is_starting && !self.itr.uses_lisp_sec();
        let notify = match Message::decode(bytes) {
            Ok(Message::Notify(notify)) if notify.content.nonce >= self.request_nonce => notify,
            Ok(Message::Reply(reply)) if reply.nonce == self.request_nonce && believes_refusal => {
                return Err(ItrError::NotSubscribed(from.ip()));
            }
            _ => return Ok(None),
        };
        let answers_request = notify.content.nonce == self.request_nonce;
        let key = self.key.as_ref().ok_or(ItrError::NoLispSecKey)?;
        let mac = match notify.verify(key) {
            Ok(mac) => mac,
            Err(_) if believes_refusal && answers_request => {
                return Err(ItrError::WrongKey(from.ip()));
            }
            Err(_) => return Ok(None),
        };
        // LISP-SEC does not protect the request's EID, so this may confirm a subscription to another.
        let holds_subject =
            notify.content.records.iter().any(|record| self.subject.is_within(record.eid));
        if is_starting && self.itr.uses_lisp_sec() && !holds_subject {
            return Ok(None);
        }
        let mut ack = notify.content;
        ack.kind = RegistrationKind::NotifyAck;
        let mut datagram = Vec::new();
        ack.encode(key, mac, &mut datagram);
        self.itr.send(&datagram, from).await?;
        self.unanswered = 0;
        if ack.nonce <= self.notify_nonce {
            return Ok(None);
        }
        self.notify_nonce = ack.nonce;

        let round_trip = if answers_request { self.requested_at.elapsed() } else { Duration::ZERO };
        let authentication = if self.itr.uses_lisp_sec() {
            Authentication::LispSec
        } else {
            Authentication::SubscriberKey
        };
        let mut reply =
            Reply::new(self.subject, from.ip(), round_trip, authentication, &ack.records);
        reply.notify = true;
        Ok(Some(reply))
    }
}
