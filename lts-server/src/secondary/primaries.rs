//! Choosing among a zone's primaries, so that a dead one holds nothing up.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use dns_wire::{Name, Soa};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use lisp_tree_authority::{Error, TsigKey, Zone};
use lisp_tree_daemon::Sources;
use parking_lot::Mutex;
use tokio::time::timeout;

use super::client::{Client, FetchError, Transfer, Version};
use super::failure::Failure;
use crate::config::Secondary;

/// The next primary is asked too when one has not responded for this long.
const HEAD_START: Duration = Duration::from_millis(500);
/// Once a primary has confirmed the copy, the others have this long to offer a newer version.
const GRACE: Duration = Duration::from_secs(2);

/// The primaries of one `[[secondary]]` table.
pub(super) struct Primaries {
    addresses: Vec<SocketAddr>,
    key_name: Option<Name>,
    client: Client,
    /// Those that gave no response when they were last asked. They are asked last.
    silent: Mutex<BTreeSet<SocketAddr>>,
}

/// What the primaries that have responded so far have said, none of which has a newer version.
#[derive(Default)]
struct Responses {
    is_confirmed: bool,
    /// Those with an older serial, and that serial.
    behind: Vec<(SocketAddr, u32)>,
    error: Option<(SocketAddr, FetchError)>,
}

impl Primaries {
    pub(super) fn new(config: &Secondary, sources: Sources) -> Result<Self, Error> {
        if config.primaries.is_empty() {
            let mistake = "[[secondary]] lists no primaries; add one, such as \"192.0.2.1:53\"";
            return Err(Error::Settings(mistake.into()));
        }
        Ok(Self {
            addresses: config.primaries.clone(),
            key_name: config.key.as_ref().map(TsigKey::name).cloned(),
            client: Client::new(config, sources)?,
            silent: Mutex::default(),
        })
    }

    /// Whether a message from `address`, signed with the key named `key`, is a primary's.
    pub(super) fn sent(&self, address: IpAddr, key: Option<&Name>) -> bool {
        self.addresses.iter().any(|primary| primary.ip() == address)
            && self.key_name.as_ref().is_none_or(|name| key == Some(name))
    }

    /// The version that takes the place of `held`, or none if a primary confirms `held`.
    /// A primary that has sent a NOTIFY is the `notifier`.
    pub(super) async fn refresh(
        &self,
        apex: &Name,
        held: Option<&Arc<Zone>>,
        notifier: Option<IpAddr>,
    ) -> Result<Option<Zone>, Failure> {
        let mut responses = Responses::default();
        if let Some(zone) = self.find_newer(apex, held, notifier, &mut responses).await {
            return Ok(Some(zone));
        }
        match (responses.behind.first(), responses.error) {
            _ if responses.is_confirmed => Ok(None),
            (Some(&(primary, serial)), None) => {
                tracing::warn!(zone = %apex, serial, "every primary's serial has gone back; their zone replaces the copy");
                self.whole_zone(primary, apex).await.map(Some)
            }
            (Some(&(primary, serial)), Some(_)) => Err(Failure::Behind { primary, serial }),
            (None, error) => {
                let (primary, error) = error.expect("there is a primary, and each has had its say");
                Err(Failure::Transfer(primary, error.to_string()))
            }
        }
    }

    /// Asks one primary after another, without waiting long for any, until one has a newer version.
    async fn find_newer(
        &self,
        apex: &Name,
        held: Option<&Arc<Zone>>,
        notifier: Option<IpAddr>,
        responses: &mut Responses,
    ) -> Option<Zone> {
        let silent = self.silent.lock().clone();
        let has_notified = |primary: &SocketAddr| Some(primary.ip()) == notifier;
        let mut order = self.addresses.clone();
        order.sort_by_key(|primary| (!has_notified(primary), silent.contains(primary)));
        let mut unasked = order.into_iter();
        let mut awaited = Vec::new();
        let mut opening = FuturesUnordered::new();
        let mut newer = None;
        while newer.is_none() {
            if let Some(primary) = unasked.next() {
                awaited.push(primary);
                opening.push(async move { (primary, self.open(primary, apex, held).await) });
            }
            let has_unasked = unasked.len() > 0;
            let wait = if has_unasked {
                HEAD_START
            } else if !responses.is_confirmed || awaited.iter().any(has_notified) {
                Duration::MAX
            } else if awaited.iter().all(|primary| silent.contains(primary)) {
                HEAD_START
            } else {
                GRACE
            };
            let (primary, opened) = match timeout(wait, opening.next()).await {
                Ok(Some(response)) => response,
                Err(_) if has_unasked => continue,
                Ok(None) | Err(_) => break,
            };
            awaited.retain(|&other| other != primary);
            let version = self.complete(primary, apex, held.is_some(), opened).await;
            if matches!(version, Err(FetchError::Connect(_) | FetchError::Io(_))) {
                self.silent.lock().insert(primary);
            } else {
                self.silent.lock().remove(&primary);
            }
            newer = responses.note(primary, apex, held, version);
        }
        self.silent.lock().extend(awaited);
        newer
    }

    /// Asks for the changes, and for the whole zone if that is refused.
    async fn open(
        &self,
        primary: SocketAddr,
        apex: &Name,
        held: Option<&Arc<Zone>>,
    ) -> Result<Transfer, FetchError> {
        match self.client.open(primary, apex, held).await {
            Err(error) if held.is_some() && error.suggests_axfr() => {
                self.client.open(primary, apex, None).await
            }
            opened => opened,
        }
    }

    /// Completes a transfer, and takes the whole zone if its changes do not fit.
    async fn complete(
        &self,
        primary: SocketAddr,
        apex: &Name,
        has_copy: bool,
        opened: Result<Transfer, FetchError>,
    ) -> Result<Version, FetchError> {
        match opened?.complete().await {
            Err(error) if has_copy && error.suggests_axfr() => self.axfr(primary, apex).await,
            version => version,
        }
    }

    async fn axfr(&self, primary: SocketAddr, apex: &Name) -> Result<Version, FetchError> {
        self.client.open(primary, apex, None).await?.complete().await
    }

    async fn whole_zone(&self, primary: SocketAddr, apex: &Name) -> Result<Zone, Failure> {
        match self.axfr(primary, apex).await {
            Ok(Version::Zone(zone)) => Ok(*zone),
            Ok(Version::Serial(serial)) => Err(Failure::Behind { primary, serial }),
            Err(error) => Err(Failure::Transfer(primary, error.to_string())),
        }
    }
}

impl Responses {
    /// Notes the `version` that `primary` has, and gives it back if it is newer than `held`.
    fn note(
        &mut self,
        primary: SocketAddr,
        apex: &Name,
        held: Option<&Arc<Zone>>,
        version: Result<Version, FetchError>,
    ) -> Option<Zone> {
        let held = held.map(|zone| zone.serial());
        let serial = match version {
            Ok(Version::Zone(zone))
                if held.is_none_or(|held| Soa::is_newer(zone.serial(), held)) =>
            {
                return Some(*zone);
            }
            Ok(Version::Zone(zone)) => zone.serial(),
            Ok(Version::Serial(serial)) => serial,
            Err(error) => {
                tracing::warn!(zone = %apex, %primary, %error, "cannot copy the zone");
                self.error = Some((primary, error));
                return None;
            }
        };
        if Some(serial) == held {
            self.is_confirmed = true;
        } else {
            self.behind.push((primary, serial));
        }
        None
    }
}
