//! Telling secondaries of a change (RFC 1996).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use dns_wire::{Flags, Message, Name, Question, Rcode, Rtype, Writer};
use foldhash::HashMap;
use futures_util::future::join_all;
use lisp_tree_daemon::Now;
use tokio::net::UdpSocket;
use tokio::time::{Instant, sleep, sleep_until, timeout_at};

use super::Primary;
use crate::policy::Policy;
use crate::tsig::Exchange;

/// A busy zone is announced this often at most, since each announcement costs a transfer.
const PACE: Duration = Duration::from_secs(1);
const POLL: Duration = Duration::from_millis(50);
/// How many announcements to one secondary await their response at once.
const WINDOW: usize = 256;
/// How many rounds in a row a secondary may leave unanswered. Its own timer finds the change then.
const PATIENCE: u8 = 5;

/// What one secondary has been told.
#[derive(Default)]
struct Told {
    serials: HashMap<Name, u32>,
    silent_rounds: u8,
}

impl Primary {
    /// Announces each zone now, and again whenever its serial changes.
    pub(crate) async fn keep_notifying(self: Arc<Self>) {
        let mut secondaries = HashMap::<SocketAddr, Told>::default();
        let mut settled = None;
        loop {
            let policy = self.policy.load_full();
            let state = (self.originals.revision(), policy.transfer.notify.clone());
            if state.1.is_empty() || settled.as_ref() == Some(&state) {
                sleep(if state.1.is_empty() { PACE } else { POLL }).await;
                continue;
            }
            secondaries.retain(|address, _| state.1.contains(address));
            state.1.iter().for_each(|&address| _ = secondaries.entry(address).or_default());
            let (serials, end) = (self.originals.serials(), Instant::now() + PACE);
            let rounds =
                secondaries.iter_mut().map(|(&to, told)| told.catch_up(&policy, to, &serials, end));
            settled = join_all(rounds).await.iter().all(|&done| done).then_some(state);
            sleep_until(end).await;
        }
    }
}

impl Told {
    /// Announces until `end` what the secondary has not heard, and tells whether that was all.
    async fn catch_up(
        &mut self,
        policy: &Policy,
        to: SocketAddr,
        serials: &[(Name, u32)],
        end: Instant,
    ) -> bool {
        let news: Vec<_> = serials
            .iter()
            .filter(|(apex, serial)| self.serials.get(apex) != Some(serial))
            .collect();
        let mut heard = 0;
        let round = announce(policy, to, &news, |(apex, serial)| {
            heard += 1;
            self.serials.insert(apex.clone(), *serial);
        });
        let error = timeout_at(end, round).await.ok().and_then(Result::err);
        self.silent_rounds =
            if heard == 0 && !news.is_empty() { self.silent_rounds + 1 } else { 0 };
        if self.silent_rounds == PATIENCE {
            tracing::warn!(secondary = %to, error = error.map(|e| e.to_string()), "no response to NOTIFY");
            *self = Self { serials: serials.iter().cloned().collect(), silent_rounds: 0 };
            return true;
        }
        heard == news.len()
    }
}

async fn announce(
    policy: &Policy,
    to: SocketAddr,
    news: &[&(Name, u32)],
    mut heard: impl FnMut(&(Name, u32)),
) -> std::io::Result<()> {
    let any: IpAddr =
        if to.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((policy.sources.toward(to.ip()).unwrap_or(any), 0)).await?;
    socket.connect(to).await?;
    let (mut buffer, mut received) = (Vec::new(), [0; 1024]);
    for window in news.chunks(WINDOW) {
        let (first_id, mut waiting) = (rand::random::<u16>(), HashMap::default());
        for (offset, &zone) in (0..).zip(window) {
            let (id, question) = (
                first_id.wrapping_add(offset),
                Question { name: zone.0.clone(), rtype: Rtype::SOA },
            );
            Writer::request(&mut buffer, id, Flags::NOTIFY | Flags::AUTHORITATIVE, &question, None)
                .finish(usize::MAX);
            if let Some(key) = policy.transfer.keys.first() {
                Exchange::new(key).sign(&mut buffer, Now::real().unix());
            }
            socket.send(&buffer).await?;
            waiting.insert(id, zone);
        }
        while !waiting.is_empty() {
            let length = socket.recv(&mut received).await?;
            let Ok(response) = Message::parse(&received[..length]) else { continue };
            let Some(zone) = waiting.remove(&response.id) else { continue };
            if response.rcode != Rcode::NOERROR {
                tracing::warn!(secondary = %to, zone = %zone.0, rcode = %response.rcode, "NOTIFY was refused");
            }
            heard(zone);
        }
    }
    Ok(())
}
