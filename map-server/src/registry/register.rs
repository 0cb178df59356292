//! Taking a Map-Register (RFC 9301 section 8.2). Each record is accepted or refused by itself.

use std::net::IpAddr;

use lisp_tree_daemon::Now;
use lisp_wire::{
    AuthError, Authentication, Key, Prefix, Record, Records, Registration, RegistrationKind, Signed,
};
use smallvec::SmallVec;

use super::Registry;
use crate::refusal::{Reason, Refusal};
use crate::registration::{Claim, Claims, Router, Terms};
use crate::store::Item;

/// How many sites that own a message's records have their keys tried.
const MAX_OWNERS: usize = 4;
/// How many other sites' keys are tried each second, only to say whose key a router has.
const GUESSES_PER_SECOND: usize = 2000;
const MAX_MERGED: usize = 32;
/// How many refusals one message can put in the log.
const MAX_REFUSALS: usize = 8;

/// Whose key has signed a message.
#[derive(Clone, Copy)]
struct Sender {
    site: u32,
    key: usize,
    authentication: Authentication,
}

/// A record's prefix, its site, and whether it has an entry.
type Target = Result<(Prefix, u32, bool), Reason>;

impl Registry {
    /// Registers what `message` may register, and appends the Map-Notify, if one is due, to `notify`.
    pub(crate) fn register(
        &mut self,
        now: Now,
        from: IpAddr,
        message: &Signed<'_>,
        notify: &mut Vec<u8>,
    ) {
        let register = &message.content;
        let Some(first) = register.records.first() else { return };
        let first_target = self.target(first);
        let sender = self.authenticate(message, &first_target, now).and_then(|sender| {
            let site = &mut self.sites[sender.site as usize];
            if let Some(router) = site.take_nonce(register)? {
                self.journal.note(Item::Nonce(site.name.clone(), router));
            }
            Ok(sender)
        });
        let (terms, router) = (Terms::of(register), Router::new(from, register.xtr_id));
        let (mut accepted, mut refusals, mut first_target) =
            (Records::new(), 0, Some(first_target));
        for record in &register.records {
            let target = first_target.take().unwrap_or_else(|| self.target(record));
            let owner = target.as_ref().ok().map(|&(_, site, _)| site);
            let result = target.and_then(|(prefix, site, known)| {
                let sender = sender.clone()?;
                self.authorize(sender, record, site, known)?;
                self.apply(prefix, site, record, (terms, router), now)
            });
            match result {
                Ok(()) => accepted.push(*record),
                Err(_) if refusals == MAX_REFUSALS => {}
                Err(reason) => {
                    refusals += 1;
                    let site = sender.as_ref().ok().map(|sender| sender.site).or(owner);
                    self.refuse(now, from, Some(record), site, reason);
                }
            }
        }
        if let (Ok(sender), true) = (sender, register.want_notify && !accepted.is_empty()) {
            let mut reply = Registration::new(RegistrationKind::Notify, register.nonce, accepted);
            reply.xtr_id = register.xtr_id;
            reply.encode(self.key(sender), sender.authentication, notify);
        }
    }

    pub(crate) fn refuse(
        &mut self,
        now: Now,
        from: IpAddr,
        record: Option<&Record<'_>>,
        site: Option<u32>,
        reason: Reason,
    ) {
        let site = site.map(|site| &mut self.sites[site as usize]);
        let eid = record.map(|record| record.eid.to_string().chars().take(128).collect());
        let refusal = Refusal {
            time: now.unix(),
            from,
            eid,
            site: site.as_ref().map(|site| site.name.clone()),
            reason,
        };
        site.into_iter().for_each(|site| site.last_refusal = Some(Box::new(refusal.clone())));
        self.refusals.note(refusal);
    }

    fn key(&self, sender: Sender) -> &Key {
        &self.sites[sender.site as usize].keys[sender.key]
    }

    fn target(&self, record: &Record<'_>) -> Target {
        let prefix = record.eid.ip().ok_or(Reason::UnknownPrefix)?.network();
        self.owner(prefix).map(|(site, known)| (prefix, site, known))
    }

    /// Finds the key of `message`. Nothing in it names its site, so the records' owners come first.
    fn authenticate(
        &mut self,
        message: &Signed<'_>,
        first: &Target,
        now: Now,
    ) -> Result<Sender, Reason> {
        let verify =
            |registry: &Self, site: u32| match registry.sites[site as usize].verify(message) {
                Ok((key, authentication)) => Some(Ok(Sender { site, key, authentication })),
                Err(AuthError::WrongKey) => None,
                Err(other) => Some(Err(Reason::Algorithm(other))),
            };
        let mut tried = SmallVec::<[u32; MAX_OWNERS]>::new();
        let others = message.content.records[1..].iter().map(|record| self.target(record));
        for (_, site, _) in [first.clone()].into_iter().chain(others).flatten() {
            if tried.len() < MAX_OWNERS && !tried.contains(&site) {
                tried.push(site);
                if let Some(result) = verify(self, site) {
                    return result;
                }
            }
        }
        let second = now.steady.as_secs();
        let spent = if self.guesses.0 == second { self.guesses.1 } else { 0 };
        let prefix = message.content.records[0].eid.ip().map(|eid| eid.network());
        let around = prefix
            .into_iter()
            .flat_map(|prefix| self.entries.covering(prefix))
            .map(|(_, entry)| entry.site);
        // A long message costs more to verify, and so counts as several guesses.
        let (cost, mut guessed) = (message.content.records.len(), 0);
        let guesses =
            around.chain(0..self.sites.len() as u32).take((GUESSES_PER_SECOND - spent) / cost);
        let found = guesses.inspect(|_| guessed += cost).find_map(|site| verify(self, site));
        self.guesses = (second, spent + guessed);
        found.unwrap_or(Err(Reason::WrongKey))
    }

    fn authorize(
        &self,
        sender: Sender,
        record: &Record<'_>,
        site: u32,
        known: bool,
    ) -> Result<(), Reason> {
        let owner = &self.sites[site as usize];
        // Sites may share a key, and a router may then speak for several. Nonces are the sender's alone.
        let shares_key = || owner.keys.contains(self.key(sender)) && owner.nonces.is_none();
        if site != sender.site && !shares_key() {
            return Err(Reason::NotThisSites(owner.name.clone()));
        }
        if record.eid.ip().is_some_and(|eid| eid.prefix().is_err()) {
            return Err(Reason::HostBits);
        }
        let is_needless_withdrawal = record.ttl_minutes == 0 && owner.more_specifics;
        self.bars_more_specific(site)
            .filter(|_| !known && !is_needless_withdrawal)
            .map_or(Ok(()), Err)
    }

    fn apply(
        &mut self,
        prefix: Prefix,
        site: u32,
        record: &Record<'_>,
        (terms, router): (Terms, Router),
        now: Now,
    ) -> Result<(), Reason> {
        let expires = (now.steady.as_secs_f64().ceil() as u32)
            .saturating_add(terms.lifetime(record.ttl_minutes));
        let claims = self.entries.get_mut(prefix).map_or(&mut [][..], |entry| &mut entry.claims);
        // Without the merge bit a site's routers share one claim.
        let is_renewed = |claim: &&mut Claim| {
            (!terms.merge || claim.router.is(router)) && claim.says(record, terms)
        };
        if let Some(claim) = claims.iter_mut().find(is_renewed) {
            (claim.router, claim.registered, claim.expires) = (router, now.unix(), expires);
            self.counts.refreshed += 1;
            return Ok(());
        }
        let stays = |claim: &&Claim| match (claim.router.is(router), record.ttl_minutes) {
            (true, _) => false,
            // The router that a host has left must not withdraw it from its new place.
            (false, 0) => {
                claim.terms.merge
                    || !(record.locators.is_empty() || claim.shares_a_locator(record.locators))
            }
            (false, _) => terms.merge && claim.terms.merge,
        };
        let mut kept: Claims = claims.iter().filter(stays).cloned().collect();
        if record.ttl_minutes == 0 {
            if kept.len() == claims.len() {
                return Ok(());
            }
            self.counts.withdrawn += 1;
        } else if kept.len() < MAX_MERGED {
            kept.push(Claim {
                registered: now.unix(),
                expires,
                ..Claim::new(record, terms, router)
            });
            self.counts.changed += 1;
        } else {
            return Err(Reason::TooMany("32 routers have merged into the prefix"));
        }
        tracing::debug!(%prefix, from = %router.address, locators = ?record.locators, "registration changed");
        self.change(prefix, site, kept, now);
        Ok(())
    }
}
