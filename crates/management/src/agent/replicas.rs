//! What the replicas of one node get from each other: the keys, and the sites that came by API.

use std::net::IpAddr;

use futures_util::future::join_all;
use hyper::Method;
use lisp_tree_rollover::KeyRing;

use super::board::Topic;
use super::context::Context;
use super::state::State;
use crate::api::{self, Lifecycle, Shared};
use crate::client::{Client, Target};
use crate::error::Error;
use crate::site_book::SiteBook;

/// What each other replica answered.
pub(super) type Peers = Vec<(IpAddr, Result<Shared, Error>)>;

pub(super) fn shared(context: &Context) -> Shared {
    let state = context.board.state();
    Shared { ring: state.ring.clone(), sites_digest: state.sites.digest() }
}

/// The other replicas, each with an own address of its family to connect from.
fn targets(state: &State, listen: Option<IpAddr>) -> Vec<Target<'_>> {
    if !state.spec.has_zones() {
        return Vec::new();
    }
    let own = state.own_addresses(listen);
    let target = |&address: &IpAddr| {
        let source = own.iter().find(|own| own.is_ipv4() == address.is_ipv4());
        let source = source.map(|&source| state.spec.local_address(source));
        Target { node: &state.spec.name, address, source }
    };
    state.spec.replicas.iter().filter(|address| !own.contains(address)).map(target).collect()
}

async fn ask_all(client: &Client, targets: &[Target<'_>]) -> Peers {
    let ask = async |target: &Target<'_>| (target.address, client.get(*target, api::REPLICA).await);
    join_all(targets.iter().map(ask)).await
}

fn newest_ring(peers: &Peers) -> Option<&KeyRing> {
    let rings = peers.iter().filter_map(|(_, shared)| shared.as_ref().ok()?.ring.as_ref());
    rings.reduce(|best, ring| if ring.supersedes(best) { ring } else { best })
}

/// The site books that differ from the one in `state`.
async fn other_books(
    client: &Client,
    state: &State,
    targets: &[Target<'_>],
    peers: &Peers,
) -> Vec<SiteBook> {
    let digest = state.sites.digest();
    let mut books = Vec::new();
    for (&target, (_, shared)) in targets.iter().zip(peers) {
        if shared.as_ref().is_ok_and(|shared| shared.sites_digest != digest) {
            match client.get(target, api::REPLICA_SITES).await {
                Ok(book) => books.push(book),
                Err(error) => tracing::warn!(%error, "cannot get a replica's sites"),
            }
        }
    }
    books
}

/// Brings `state` up to date with `peers` and their `books`.
///
/// A replica without keys takes none unasked. It has no DS records either, and with keys it would
/// prove that its children are unsigned.
fn take_up(state: &mut State, peers: &Peers, books: Vec<SiteBook>) {
    if let (Some(own), Some(newest)) = (&mut state.ring, newest_ring(peers))
        && newest.supersedes(own)
    {
        *own = newest.clone();
    }
    for book in books {
        state.sites.merge(book);
    }
}

/// Gets what the node has missed, before it starts to serve. Without a site that was added
/// meanwhile, it would deny that site.
pub(super) async fn catch_up(client: &Client, state: &mut State, listen: Option<IpAddr>) {
    if state.lifecycle == Lifecycle::Retired {
        return;
    }
    let targets = targets(state, listen);
    let peers = ask_all(client, &targets).await;
    let books = other_books(client, state, &targets, &peers).await;
    take_up(state, &peers, books);
}

/// Takes up what is newer at the other replicas, and returns their answers.
pub(super) async fn sync(context: &Context) -> Peers {
    let state = context.board.state();
    let targets = targets(&state, context.listen);
    let peers = ask_all(&context.client, &targets).await;
    let books = other_books(&context.client, &state, &targets, &peers).await;

    let mut node = context.node.lock().await;
    node.look_at_imports();
    let present = node.state();
    let has_newer_ring = present
        .ring
        .as_ref()
        .zip(newest_ring(&peers))
        .is_some_and(|(own, newest)| newest.supersedes(own));
    if (!has_newer_ring && books.is_empty()) || present.lifecycle == Lifecycle::Retired {
        return peers;
    }
    let mut next = State::clone(&present);
    take_up(&mut next, &peers, books);
    if next != *present {
        let failure = node.commit(next).await.err();
        if failure.is_none() {
            context.audit_own(if has_newer_ring {
                "take up another replica's keys"
            } else {
                "take up another replica's sites"
            });
        }
        let problem = |error| format!("cannot take up another replica's keys or sites: {error}");
        context.board.report(Topic::Replicas, failure.map(problem));
    }
    peers
}

/// The newest keys that another replica has, or why there are none.
pub(super) async fn fetch_ring(context: &Context, state: &State) -> Result<KeyRing, String> {
    let peers = ask_all(&context.client, &targets(state, context.listen)).await;
    newest_ring(&peers).cloned().ok_or_else(|| {
        let failure = peers.iter().find_map(|(_, shared)| shared.as_ref().err());
        failure.map_or("no other replica has keys".into(), |error| {
            format!("cannot get the keys from {error}")
        })
    })
}

pub(super) async fn merge_sites(context: &Context, book: SiteBook) -> Result<(), Error> {
    let mut node = context.node.lock().await;
    let mut next = State::clone(&node.state());
    next.sites.merge(book);
    node.commit(next).await
}

/// Sends the site `name` to the other replicas, and returns those that did not take it.
pub(super) async fn spread_site(context: &Context, name: &str) -> Vec<IpAddr> {
    let state = context.board.state();
    let excerpt = state.sites.excerpt(name);
    let send = async |target: Target<'_>| {
        let sent =
            context.client.call::<()>(target, Method::POST, api::REPLICA_SITES, &excerpt).await;
        sent.inspect_err(|error| tracing::warn!(%error, "a replica will get the site later"))
            .err()
            .map(|_| target.address)
    };
    join_all(targets(&state, context.listen).into_iter().map(send))
        .await
        .into_iter()
        .flatten()
        .collect()
}
