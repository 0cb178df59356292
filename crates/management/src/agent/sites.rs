//! The sites API of a Map-Server. `docs/sites-api.yaml` describes it.

use std::net::IpAddr;
use std::time::Instant;

use hyper::StatusCode;
use lisp_tree_node::Now;
use map_server::Site;
use serde::Serialize;
use serde_json::{Map, Value};

use super::context::Context;
use super::rejection::Rejection;
use super::replicas;
use super::state::State;
use crate::settings::{NAME_RULE, is_plain_name};
use crate::site_book::{Conflict, Stamp};
use crate::tls::Identity;

/// The fields of a site that are never shown.
const SECRETS: [&str; 2] = ["key", "other_keys"];

#[derive(Serialize)]
pub(super) struct SiteList {
    sites: Vec<Value>,
}

#[derive(Serialize)]
pub(super) struct Changed {
    name: String,
    /// The replicas that could not be told. Each asks for the change when it is back.
    replicas_behind: Vec<IpAddr>,
}

pub(super) fn stamp() -> Stamp {
    Stamp { milliseconds: Now::real().wall.as_millis() as u64, random: rand::random() }
}

fn without_secrets(site: &Site) -> Value {
    let mut shown = serde_json::to_value(site).unwrap_or_default();
    if let Some(fields) = shown.as_object_mut() {
        fields.retain(|field, _| !SECRETS.contains(&&**field));
    }
    shown
}

fn not_found() -> Rejection {
    Rejection::new(StatusCode::NOT_FOUND, "no site of this name has been added through the API")
}

/// A site that changed after `apply` has exported it would be lost in the move.
fn refuse_during_apply(context: &Context) -> Result<(), Rejection> {
    if context.lock.lock().holder(Instant::now()).is_some() {
        return Err(Rejection::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "`apply` is running; try again shortly",
        ));
    }
    Ok(())
}

pub(super) fn list(context: &Context) -> SiteList {
    SiteList { sites: context.board.state().sites.sites().map(without_secrets).collect() }
}

pub(super) fn get(context: &Context, name: &str) -> Result<Value, Rejection> {
    context.board.state().sites.get(name).map(without_secrets).ok_or_else(not_found)
}

pub(super) async fn put(
    context: &Context,
    name: &str,
    mut fields: Map<String, Value>,
) -> Result<(StatusCode, Changed), Rejection> {
    if !is_plain_name(name) {
        return Err(Rejection::bad_request(format!("that is no site's name; {NAME_RULE}")));
    }
    if fields.entry("name").or_insert(name.into()) != name {
        return Err(Rejection::bad_request("the name in the body is not the one in the path"));
    }
    let site: Site = serde_json::from_value(fields.into()).map_err(Rejection::bad_request)?;

    let mut node = context.node.lock().await;
    refuse_during_apply(context)?;
    let mut next = State::clone(&node.state());
    let status = if next.sites.get(name).is_some() { StatusCode::OK } else { StatusCode::CREATED };
    next.sites.forget_old_removals(stamp());
    next.sites.put(site, &next.spec, stamp()).map_err(|conflict| match conflict {
        Conflict::Prefixes => Rejection::bad_request(conflict),
        _ => Rejection::conflict(conflict),
    })?;
    node.commit(next).await?;
    drop(node);
    Ok((status, spread(context, name).await))
}

pub(super) async fn remove(context: &Context, name: &str) -> Result<Changed, Rejection> {
    let mut node = context.node.lock().await;
    refuse_during_apply(context)?;
    let mut next = State::clone(&node.state());
    next.sites.get(name).ok_or_else(not_found)?;
    next.sites.remove(name, stamp());
    node.commit(next).await?;
    drop(node);
    Ok(spread(context, name).await)
}

async fn spread(context: &Context, name: &str) -> Changed {
    Changed { name: name.into(), replicas_behind: replicas::spread_site(context, name).await }
}

/// A new key and certificate for `client`, in PEM.
pub(super) fn renew_certificate(context: &Context, client: &str) -> Result<String, Rejection> {
    let state = context.board.state();
    let identity = Identity::SiteClient { client, map_server: &state.spec.name };
    Ok(context.issuer.issue(identity, Now::real().unix())?)
}
