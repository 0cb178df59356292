//! Map-Notifies that nobody has just asked for: to subscribers, to the router that a host has
//! left, and to those who care about a multicast group.

mod deliveries;
mod publish;
mod subscriptions;

use std::net::SocketAddr;
use std::time::Duration;

use lisp_tree_daemon::{Now, Sources, Transport};
use lisp_wire::{
    Authentication, CONTROL_PORT, Eid, Key, Record, Registration, RegistrationKind, Signed,
};

pub(crate) use self::deliveries::{ANYWHERE, Deliveries, Delivery, Topic};
pub(crate) use self::subscriptions::Subscriptions;
use crate::registration::Router;
use crate::registry::Registry;

/// How many messages are made, and how many sent, between two batches of packets.
const STEP: usize = 256;

/// A Map-Notify for `peer`.
pub(crate) fn notify<'a>(
    peer: SocketAddr,
    nonce: u64,
    records: impl IntoIterator<Item = Record<'a>>,
    signer: Option<(&Key, Authentication)>,
) -> Delivery {
    let message = Registration::new(RegistrationKind::Notify, nonce, records.into_iter().collect());
    let mut bytes = Vec::with_capacity(96);
    match signer {
        Some((key, authentication)) => message.encode(key, authentication, &mut bytes),
        None => message.encode_unauthenticated(&mut bytes),
    }
    Delivery { peer, nonce, bytes, key: signer.map(|(key, _)| key.clone()) }
}

impl Registry {
    /// When [`push`](Self::push) next has work.
    pub(crate) fn push_due(&self, now: Now) -> Option<Duration> {
        let has_news = self.subscriptions.has_news() || self.groups.has_news();
        if has_news && self.deliveries.has_room() {
            Some(now.steady)
        } else {
            self.deliveries.deadline()
        }
    }

    /// Makes and sends some of the messages that are due.
    pub(crate) fn push(&mut self, now: Now, sources: &Sources, out: &mut dyn Transport) {
        for _ in 0..STEP {
            if self.deliveries.has_room()
                && self.deliveries.deadline().is_none_or(|due| due > now.steady)
            {
                self.notify_subscriber(now).or_else(|| self.notify_group(now, sources));
            }
            match self.deliveries.step(now, sources, out) {
                Some(Some((Topic::Subscription(id), _))) => {
                    let farewell = self.abandon_subscription(id);
                    farewell
                        .iter()
                        .for_each(|it| deliveries::send(sources, it.peer, &it.bytes, out));
                }
                Some(Some((topic, delivery))) => {
                    tracing::debug!(peer = %delivery.peer, ?topic, "no acknowledgement")
                }
                Some(None) => {}
                None if self.push_due(now) == Some(now.steady) => {}
                None => return,
            }
        }
    }

    pub(crate) fn acknowledged(&mut self, now: Now, from: SocketAddr, ack: &Signed<'_>) {
        let topic =
            self.deliveries.settle(from, ack.content.nonce, |sent| sent.is_acknowledged_by(ack));
        if let Some(Topic::Subscription(id)) = topic {
            self.subscriptions.acknowledged(id, now);
        }
    }

    /// Tells a router of `site` the new mapping of a prefix that has left it, or of a group.
    pub(crate) fn tell_router(&mut self, site: u32, router: Router, record: Record<'_>, now: Now) {
        let topic = match record.eid {
            Eid::Ip(eid) => Topic::Move(eid.network(), router.address),
            Eid::Group(group) => Topic::List(group, router.address),
            _ => return,
        };
        let (peer, nonce) =
            (SocketAddr::new(router.address, CONTROL_PORT), self.deliveries.next_nonce(now));
        let signer = (self.sites[site as usize].key_of(router), router.authentication);
        self.deliveries.add(topic, notify(peer, nonce, [record], Some(signer)), now);
    }
}
