//! An LTS's zone files.

use std::path::Path;

use dns_wire::Soa;
use dns_wire::dnssec::SigningKey;
use eid_tree::{NoSite, PrefixMap};
use lts_server::{Config, Signer, Zone, ZoneError};
use rayon::prelude::*;

use super::staging::{Access, MARK};
use super::{Error, Writer, ZONES};

impl Writer<'_> {
    pub(super) fn zones(
        &self,
        server: usize,
        keys: Vec<SigningKey>,
        config: Config,
        now: u32,
    ) -> Result<(), Error> {
        let lifetime = config.signature_seconds.unwrap_or(Signer::LIFETIME);
        let signer = self.signed.then(|| Signer::new(keys, lifetime));
        let holdings = self.plan.holdings_with(server, self.delegations(server));
        let (origin, no_sites) = (self.plan.origin(), PrefixMap::<NoSite>::default());
        let failed = |error: ZoneError| Error::Node(config.name.clone(), error.to_string());
        holdings.apexes().collect::<Vec<_>>().into_par_iter().try_for_each(|apex| {
            let name = origin.name(apex);
            let file = Path::new(&config.name).join(ZONES).join(format!("{name}zone"));
            let path = self.staging.path(&file);
            let old = path.exists().then(|| Zone::read(path, origin.as_name()));
            let old = old.transpose().map_err(Error::OldZone)?;

            // From the clock, so that it also rises after the folder was lost.
            let next = old.as_ref().map(|old| old.serial().wrapping_add(1));
            let serial = next.map_or(now, |next| Soa::newest(now, next));
            let mut zone = Zone::derive(&holdings, &no_sites, apex, serial).map_err(failed)?;

            let is_current = |old: &Zone| match &signer {
                Some(signer) => signer.is_current(old, now),
                None => !old.is_signed(),
            };
            if old.as_ref().is_some_and(|old| old.same_content(&zone) && is_current(old)) {
                self.staging.keep(&file);
                return Ok(());
            }
            if let Some(signer) = &signer {
                zone = signer.sign(&zone, old.as_ref(), now).map_err(failed)?;
            }
            let text = format!("; {MARK}: the zone of {apex}.\n{}", zone.to_text());
            self.staging.write(&file, &text, Access::Public)
        })
    }
}
