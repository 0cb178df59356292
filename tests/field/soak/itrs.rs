//! ITRs that keep asking for every site, and compare each reply with the truth.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::join_all;
use lisp_tree_lig::{Itr, Reply};

use super::network::{RESOLVERS, SITES, Site};
use crate::tree::block_on;

const PAUSE: Duration = Duration::from_millis(40);
const PATIENCE: Duration = Duration::from_millis(700);

/// How look-ups ended.
#[derive(Clone, Debug, Default)]
pub(super) struct Tally {
    pub(super) right: u32,
    /// Each had one try, so a retry would have saved most of these.
    pub(super) unanswered: u32,
    pub(super) false_negatives: u32,
    pub(super) wrong_mappings: u32,
    /// The first reply that was false or wrong.
    pub(super) example: Option<String>,
    /// Each resolver and site for which there was a right reply.
    reached: BTreeSet<(&'static str, &'static str)>,
}

/// One ITR for each resolver and site.
#[derive(Default)]
pub(super) struct Itrs {
    tally: Mutex<Tally>,
    stopped: AtomicBool,
}

/// Stops the ITRs when it is dropped, also by a failed assertion.
pub(super) struct Stop<'a>(pub(super) &'a Itrs);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.stopped.store(true, Relaxed);
    }
}

impl Itrs {
    pub(super) fn run(&self) {
        let pairs =
            RESOLVERS.iter().flat_map(|&resolver| SITES.iter().map(move |site| (resolver, site)));
        block_on(join_all(pairs.map(|(resolver, site)| self.keep_asking(resolver, site))));
    }

    /// The look-ups since the last call.
    pub(super) fn take_tally(&self) -> Tally {
        std::mem::take(&mut self.tally.lock().unwrap())
    }

    pub(super) fn forget_reached(&self) {
        self.tally.lock().unwrap().reached.clear();
    }

    pub(super) fn have_reached_every_site(&self) -> bool {
        self.tally.lock().unwrap().reached.len() == RESOLVERS.len() * SITES.len()
    }

    async fn keep_asking(&self, resolver: &'static str, site: &Site) {
        let itr = Itr::new(resolver.parse().unwrap(), None).await.unwrap();
        let mut itr = itr.with_tries(1, PATIENCE);
        for number in (0..=u8::MAX).cycle().take_while(|_| !self.stopped.load(Relaxed)) {
            let reply = itr.lookup(site.host(number)).await;
            self.tally.lock().unwrap().count(resolver, site, reply.ok());
            tokio::time::sleep(PAUSE).await;
        }
    }
}

impl Tally {
    fn count(&mut self, resolver: &'static str, asked: &Site, reply: Option<Reply>) {
        let Some(reply) = reply else {
            self.unanswered += 1;
            return;
        };
        // An ITR caches every record, so the reply must be right for each site that it covers.
        let mut covered = SITES.iter().filter_map(|site| {
            let eid = if site.name == asked.name { reply.eid } else { site.host(1) };
            let matches = reply.records.iter().filter(|record| record.prefix.contains(eid));
            let record = matches
                .reduce(|best, next| if best.prefix.contains(next.prefix) { next } else { best })?;
            Some((site, Vec::from_iter(record.locators.iter().map(|locator| &*locator.address))))
        });
        match covered.find(|(site, locators)| *locators != [site.etr]) {
            None if reply.best().is_some() => {
                self.right += 1;
                self.reached.insert((resolver, asked.name));
                return;
            }
            Some((_, locators)) if locators.is_empty() => self.false_negatives += 1,
            _ => self.wrong_mappings += 1,
        }
        self.example
            .get_or_insert_with(|| format!("{resolver} on {}: {:?}", reply.eid, reply.records));
    }
}
