//! Taking a Map-Register (RFC 9301 section 8.2). Each record is accepted or refused by itself.

use std::net::IpAddr;

use lisp_tree_daemon::Now;
use lisp_wire::{
    AuthError, Authentication, Eid, Key, Prefix, Record, Records, Registration, RegistrationKind,
    Signed,
};
use smallvec::SmallVec;

use super::Registry;
use crate::refusal::{Reason, Refusal};
use crate::registration::{Claim, Revision, Router, Terms, revise};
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
        let terms = Terms::of(register);
        let (mut accepted, mut refusals, mut first_target) =
            (Records::new(), 0, Some(first_target));
        for record in &register.records {
            let target = first_target.take().unwrap_or_else(|| self.target(record));
            let owner = target.as_ref().ok().map(|&(_, site, _)| site);
            let result = target.and_then(|(prefix, site, known)| {
                let sender = sender.clone()?;
                let key = self.authorize(sender, record, site, known)?;
                let by = (terms, Router::new(from, register, key, sender.authentication));
                match record.eid {
                    Eid::Group(group) => self.join(group, site, record, by, now),
                    _ => self.apply(prefix, site, record, by, now),
                }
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
        if let Eid::Group(group) = record.eid {
            return self.group_owner(group).map(|site| (group.group(), site, true));
        }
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

    /// Lets `sender` register `record` for `site`, and tells which of that site's keys it has.
    fn authorize(
        &self,
        sender: Sender,
        record: &Record<'_>,
        site: u32,
        known: bool,
    ) -> Result<u8, Reason> {
        let owner = &self.sites[site as usize];
        // Sites may share a key, and a router may then speak for several. Nonces are the sender's alone.
        let shared =
            || owner.keys.iter().position(|key| key == self.key(sender) && owner.nonces.is_none());
        let key = if site == sender.site { Some(sender.key) } else { shared() };
        let key = key.ok_or_else(|| Reason::NotThisSites(owner.name.clone()))?;
        if record.eid.ip().is_some_and(|eid| eid.prefix().is_err()) {
            return Err(Reason::HostBits);
        }
        let is_needless_withdrawal = record.ttl_minutes == 0 && owner.more_specifics;
        self.bars_more_specific(site)
            .filter(|_| !known && !is_needless_withdrawal)
            .map_or(Ok(key as u8), Err)
    }

    fn apply(
        &mut self,
        prefix: Prefix,
        site: u32,
        record: &Record<'_>,
        by: (Terms, Router),
        now: Now,
    ) -> Result<(), Reason> {
        let entry = self.entries.get_mut(prefix);
        let can_roam = prefix.is_host() || entry.as_ref().is_some_and(|entry| !entry.configured);
        let claims = entry.map_or(&mut [][..], |entry| &mut entry.claims);
        let revision = revise(claims, record, by, MAX_MERGED, now)?;
        let has_left = |old: &&Claim| {
            let stays = old.router.is(by.1)
                || old.terms.merge && by.0.merge
                || old.shares_a_locator(record.locators);
            can_roam && !stays
        };
        let left: SmallVec<[_; 1]> = match revision {
            Revision::Changed(_) => claims.iter().filter(has_left).map(|old| old.router).collect(),
            _ => SmallVec::new(),
        };
        if let Some(claims) = self.counts.note(revision) {
            tracing::debug!(%prefix, from = %by.1.address, locators = ?record.locators, "registration changed");
            self.change(prefix, site, claims, now);
            left.into_iter().for_each(|router| self.tell_router(site, router, *record, now));
        }
        Ok(())
    }
}
