//! Running servers, compared with the folder that they should be running from.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use dns_wire::Rtype;
use dns_wire::dnssec::Ds;

use super::cut::Cut;
use super::findings::{Fault, Kind, list};
use super::folder::Folder;
use super::live::Servers;
use super::replica::Replica;
use super::source::Source;

pub(super) struct Deployment<'a> {
    servers: Servers<'a>,
    folder: &'a Folder,
}

impl<'a> Deployment<'a> {
    pub(super) fn new(servers: Servers<'a>, folder: &'a Folder) -> Self {
        Self { servers, folder }
    }

    fn site_difference(&self, running: &Replica, filed: &Replica) -> Option<String> {
        let running = running.sites(self.folder.origin());
        let filed = filed.sites(self.folder.origin());
        // A site that may register more-specifics has other prefixes, which can hide its own.
        let is_exact = |prefix| !self.folder.allows_more_specifics(prefix);
        if let Some(prefix) =
            filed.keys().find(|&&site| !running.contains_key(&site) && is_exact(site))
        {
            return Some(format!("lacks the site prefix {prefix}"));
        }
        let extra = running.keys().find(|&&site| !filed.contains_key(&site) && is_exact(site))?;
        Some(format!("still has the site prefix {extra}"))
    }

    fn unregistered(&self, running: &Replica) -> Option<Fault> {
        let sites = running.sites(self.folder.origin());
        let mut unregistered = sites.into_iter().filter(|&(_, has_etrs)| !has_etrs);
        let (prefix, site) =
            unregistered.find_map(|(prefix, _)| Some((prefix, self.folder.etr_of(prefix)?)))?;
        let message = format!(
            "{prefix} is not registered here, so look-ups get a negative reply; \
             start or reload the ETRs of {site:?}"
        );
        Some(Fault::new(Kind::Unregistered, message))
    }
}

impl Source for Deployment<'_> {
    fn replica(&self, cut: &Cut, server: IpAddr) -> Result<Replica, Fault> {
        self.servers.replica(cut, server)
    }

    fn further_faults(&self, running: &Replica) -> Vec<Fault> {
        let mut faults = Vec::from_iter(self.unregistered(running));
        // A managed node makes its own keys and takes sites by API, so its folder does not tell.
        if running.is_partial() || self.folder.is_managed() {
            return faults;
        }
        let Some((name, filed)) = self.folder.expected(running.apex(), running.server()) else {
            return faults;
        };
        let difference = match filed {
            None => Some("still has this zone".to_owned()),
            Some(filed) => key_difference(running, &filed)
                .or_else(|| cut_difference(running, &filed))
                .or_else(|| self.site_difference(running, &filed)),
        };
        if let Some(difference) = difference {
            let cure = "copy its files to its host, and reload it";
            let message = format!("unlike its files, the running {name:?} {difference}; {cure}");
            faults.push(Fault::new(Kind::NotDeployed, message));
        }
        faults
    }
}

fn key_difference(running: &Replica, filed: &Replica) -> Option<String> {
    fn keys(replica: &Replica) -> BTreeSet<&[u8]> {
        replica.at(replica.apex(), Rtype::DNSKEY).map(|record| &*record.data).collect()
    }
    (keys(running) != keys(filed)).then(|| "has other signing keys".to_owned())
}

fn cut_difference(running: &Replica, filed: &Replica) -> Option<String> {
    let by_name = |replica: &Replica| -> BTreeMap<String, Cut> {
        replica.cuts().into_iter().map(|cut| (cut.zone.to_string(), cut)).collect()
    };
    let digests = |cut: &Cut| -> BTreeSet<Vec<u8>> {
        cut.ds.iter().map(Ds::as_bytes).map(<[u8]>::to_vec).collect()
    };
    let mut running = by_name(running);
    for (zone, filed) in by_name(filed) {
        let Some(cut) = running.remove(&zone) else {
            return Some(format!("does not delegate {zone}"));
        };
        if cut.servers != filed.servers {
            return Some(format!("delegates {zone} to {}", list(&cut.servers)));
        }
        if digests(&cut) != digests(&filed) {
            return Some(format!("has other DS records for {zone}"));
        }
    }
    running.into_keys().next().map(|zone| format!("still delegates {zone}"))
}
