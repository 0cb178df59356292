//! The sites in the configuration of a Cisco Map-Server, on IOS, IOS XE or NX-OS.

use std::sync::Arc;

use lisp_wire::{Key, Prefix};

use super::values::{self, is_address};
use crate::import::collect::{Collector, SiteSettings, Skip};
use crate::import::error::{Error, excerpt};
use crate::import::route::{Origin, Route};

#[derive(Default)]
pub(super) struct Configuration {
    /// The site whose lines are being read.
    site: Option<Site>,
    has_sites: bool,
}

struct Site {
    name: Arc<str>,
    /// How far its first line is indented.
    indent: usize,
    key: Option<Key>,
    has_more_specifics: bool,
    /// The first of its prefixes that accepts no more-specifics.
    exact: Option<Prefix>,
    limits_locators: bool,
}

impl Configuration {
    pub(super) fn take(
        &mut self,
        line: &str,
        number: u64,
        collector: &mut Collector,
    ) -> Result<(), Error> {
        let words: Vec<_> = line.split_whitespace().collect();
        let indent = line.len() - line.trim_start().len();
        match (&words[..], &mut self.site) {
            ([], _) => {}
            (["site", name] | ["lisp", "site", name], _) => {
                self.end_site(collector);
                self.site = Some(Site::new(name, indent));
            }
            (["authentication-key", key @ ..], Some(site)) => site.key = clear_key(key),
            (["eid-prefix" | "eid-record", words @ ..], Some(site)) => match eid_prefix(words) {
                Ok(prefix) => {
                    if words.contains(&"accept-more-specifics") {
                        site.has_more_specifics = true;
                    } else {
                        site.exact.get_or_insert(prefix);
                    }
                    self.has_sites = true;
                    collector
                        .add(number, Route::new(prefix, Origin::Site(site.name.clone()), None))?;
                }
                Err(why) => collector.skip(number, why, line),
            },
            (["eid-prefix" | "eid-record", ..], None) => collector.skip(number, Skip::NoSite, line),
            (["allowed-locator", ..], Some(site)) => site.limits_locators = true,
            (["exit" | "exit-site"], _) => self.end_site(collector),
            // Other parts of a configuration have an `authentication-key` too.
            ([command, ..], Some(site))
                if indent <= site.indent && !["!", "description"].contains(command) =>
            {
                self.end_site(collector);
            }
            _ => {}
        }
        Ok(())
    }

    fn end_site(&mut self, collector: &mut Collector) {
        let Some(site) = self.site.take() else { return };
        let name = excerpt(&site.name);
        if site.key.is_none() {
            collector.warn(format!(
                "the key of site {name} is missing or encrypted, so the plan has a new one; \
                 put the routers' key in its place"
            ));
        }
        if let Some(exact) = site.exact.filter(|_| site.has_more_specifics) {
            collector.warn(format!(
                "site {name} may now register more-specifics of all its prefixes, {exact} among \
                 them; make two sites of it to prevent that"
            ));
        }
        if site.limits_locators {
            collector.warn(format!(
                "site {name} may now register any locator: a plan has no allowed-locator"
            ));
        }
        let settings = SiteSettings { key: site.key, more_specifics: site.has_more_specifics };
        collector.set_site(site.name, settings);
    }

    pub(super) fn finish(mut self, collector: &mut Collector) -> Result<(), Error> {
        self.end_site(collector);
        if self.has_sites {
            return Ok(());
        }
        let problem = "is a router's configuration without the IP prefixes of a LISP site; give \
                       that of a Map-Server, or the output of `show ip bgp` or `show ip route`";
        Err(collector.refuse(problem.into()))
    }
}

impl Site {
    fn new(name: &str, indent: usize) -> Self {
        Self {
            name: name.into(),
            indent,
            key: None,
            has_more_specifics: false,
            exact: None,
            limits_locators: false,
        }
    }
}

/// The secret after `authentication-key`, unless a type other than 0 says that it is encrypted.
fn clear_key(words: &[&str]) -> Option<Key> {
    match words {
        ["<removed>"] | [_, "<removed>"] => None,
        [secret] | ["0", secret] => Some(Key::new(secret)),
        _ => None,
    }
}

/// The prefix in `[instance-id N] PREFIX [route-tag N] [accept-more-specifics]`.
fn eid_prefix(words: &[&str]) -> Result<Prefix, Skip> {
    let mut addresses = words.iter().copied().filter(|word| is_address(word));
    let prefix = values::prefix(addresses.next().ok_or(Skip::NotIp)?, addresses.next())?;
    let instance = match words.windows(2).find(|pair| pair[0] == "instance-id") {
        Some(pair) => pair[1].parse().map_err(|_| Skip::BadInstance)?,
        None => 0,
    };
    Ok(Prefix::new(instance, prefix.address(), prefix.length())?)
}
