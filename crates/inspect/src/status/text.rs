//! A status page as text.

use std::fmt::{Formatter, Result};

use lisp_tree_daemon::admin::NodeStatus;
use map_resolver::status::ResolverStatus;
use map_server::status::Refusal;

use super::page::{RoleStatus, StatusPage};
use super::table::{list, optional, plain, write_table, yes_or_no};
use crate::time::{moment, span};

pub(super) fn write(
    f: &mut Formatter<'_>,
    page: &StatusPage,
    diagnosis: &[String],
    now: u64,
) -> Result {
    write_heading(f, &page.node)?;
    match &page.role {
        RoleStatus::LtsServer(status) => write_lts(f, status)?,
        RoleStatus::MapServer(status) => write_map_server(f, status, now)?,
        RoleStatus::MapResolver(status) => write_resolver(f, status)?,
    }
    write_table(f, "keys", ["tag", "algorithm", "state", "since", "next"], &page.keys, |key| {
        [
            key.tag.to_string(),
            key.algorithm.to_string(),
            key.state.clone(),
            moment(key.since, now),
            key.next.clone(),
        ]
    })?;
    let headings = ["time", "peer", "reason", "message"];
    write_table(f, "last dropped messages", headings, &page.node.last_drops, |dropped| {
        [
            optional(dropped.time.map(|time| moment(time, now))),
            dropped.peer.to_string(),
            dropped.reason.clone(),
            dropped.message.clone(),
        ]
    })?;
    if !diagnosis.is_empty() {
        writeln!(f)?;
    }
    for sentence in diagnosis {
        writeln!(f, "{}", plain(sentence))?;
    }
    Ok(())
}

fn write_heading(f: &mut Formatter<'_>, node: &NodeStatus) -> Result {
    let addresses = list(&node.addresses, " ");
    let uptime = span(node.uptime_seconds);
    writeln!(f, "{} {} at {addresses}, up for {uptime}", node.role.name(), plain(&node.node))?;
    for problem in &node.problems {
        writeln!(f, "problem: {}", plain(problem))?;
    }
    Ok(())
}

fn write_lts(f: &mut Formatter<'_>, status: &lts_server::status::Status) -> Result {
    write_table(f, "zones", ["apex", "serial", "signed", "last error"], &status.zones, |zone| {
        [
            zone.apex.to_string(),
            optional(zone.serial),
            yes_or_no(zone.signed),
            optional(zone.last_error.as_ref()),
        ]
    })
}

fn write_map_server(
    f: &mut Formatter<'_>,
    status: &map_server::status::Status,
    now: u64,
) -> Result {
    for replica in &status.replicas {
        let state = match &replica.failure {
            _ if replica.in_step => "in step".to_owned(),
            Some(failure) => format!("silent for {}: {failure}", span(replica.silent_seconds)),
            None => "not copied yet".to_owned(),
        };
        writeln!(f, "replica {}: {}", replica.address, plain(&state))?;
    }
    let brief = |refusal: &Refusal| {
        format!("{} from {}, {}", refusal.reason, refusal.from, moment(refusal.time, now))
    };
    let headings = ["name", "prefixes", "registered", "last refusal"];
    write_table(f, "sites", headings, &status.sites, |site| {
        [
            site.name.clone(),
            list(&site.prefixes, " "),
            site.registered.to_string(),
            optional(site.last_refusal.as_ref().map(brief)),
        ]
    })?;
    let headings = ["prefix", "site", "from", "registered", "expires", "locators"];
    write_table(f, "registrations", headings, &status.registrations, |registration| {
        [
            registration.prefix.clone(),
            registration.site.clone(),
            registration.from.to_string(),
            moment(registration.registered, now),
            moment(registration.expires, now),
            list(&registration.locators, " "),
        ]
    })?;
    let headings = ["time", "from", "prefix", "site", "message"];
    write_table(f, "refusals", headings, &status.refusals, |refusal| {
        [
            moment(refusal.time, now),
            refusal.from.to_string(),
            optional(refusal.prefix.as_ref()),
            optional(refusal.site.as_ref()),
            refusal.message.clone(),
        ]
    })
}

fn write_resolver(f: &mut Formatter<'_>, status: &ResolverStatus) -> Result {
    let headings = ["zone", "servers", "expires in", "stale"];
    write_table(f, "referrals", headings, &status.referrals, |referral| {
        [
            referral.zone.clone(),
            list(&referral.servers, " "),
            span(referral.expires_in),
            yes_or_no(referral.stale),
        ]
    })?;
    write_table(f, "round trips", ["server", "ms"], &status.round_trips, |trip| {
        [trip.server.to_string(), trip.ms.map_or("no answer".into(), |ms| format!("{ms:?}"))]
    })
}
