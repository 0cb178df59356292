//! What a search finds. An address can be an EID, a router's or a node's, so each is tried.

mod lookup;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::Path;

use futures_util::{StreamExt, stream};
use lisp_tree_daemon::admin::{Query, Role};
use lisp_tree_inspect::status::{RoleStatus, Status};
use lisp_wire::Prefix;
use map_resolver::Mode;

pub(crate) use self::lookup::{Lookup, LookupError, Source};
use crate::client::Failure;
use crate::monitor::Snapshot;
use crate::tree::{NodeId, Routers, Tree};

/// How many Map-Servers are asked at once.
const PARALLEL: usize = 64;
/// How many items of each list a Map-Server is asked for.
const ITEMS: usize = 50;
const MAX_SIMILAR_NAMES: usize = 30;

#[derive(Default)]
pub(crate) struct Findings {
    pub(crate) node: Option<NodeId>,
    pub(crate) eid: Option<EidFindings>,
    /// What Map-Servers say about a router at the address.
    pub(crate) router: Option<Reports>,
    /// What they say about the site or the routers of that name.
    pub(crate) named: Option<Reports>,
    /// The names that contain the text, in any letter case.
    pub(crate) similar_names: Vec<String>,
}

pub(crate) struct EidFindings {
    pub(crate) eid: Prefix,
    /// The servers that hold it, from the top down.
    pub(crate) path: Vec<NodeId>,
    /// What the last of them says, if that is a Map-Server.
    pub(crate) reports: Reports,
    pub(crate) lookups: [Lookup; 2],
}

/// What some Map-Servers said.
#[derive(Default)]
pub(crate) struct Reports {
    /// Those that know of the subject, and those that should.
    pub(crate) items: Vec<Report>,
    /// The others that could not be asked.
    pub(crate) unasked: Vec<NodeId>,
}

pub(crate) struct Report {
    pub(crate) map_server: NodeId,
    pub(crate) status: Result<Status, Failure>,
}

pub(crate) async fn search(snapshot: &Snapshot, folder: &Path, text: &str) -> Findings {
    let tree = &snapshot.tree;
    let Ok(eid) = text.parse::<Prefix>() else {
        return Findings {
            node: tree.named(text),
            named: Some(about_name(snapshot, text).await),
            similar_names: similar_names(tree, text),
            ..Findings::default()
        };
    };
    let address = text.parse::<IpAddr>().ok();
    let about_router = async { Some(about_router(snapshot, address?).await) };
    let (eid, router) = tokio::join!(about_eid(snapshot, folder, eid), about_router);
    let node = address.and_then(|address| tree.at(address));
    Findings { node, eid: Some(eid), router, ..Findings::default() }
}

async fn about_eid(snapshot: &Snapshot, folder: &Path, eid: Prefix) -> EidFindings {
    let path = snapshot.tree.path_to(eid);
    let is_map_server = |&id: &NodeId| snapshot.tree.node(id).role == Role::MapServer;
    let holder = Vec::from_iter(path.last().copied().filter(is_map_server));
    let mut query = new_query();
    query.eid = Some(eid.to_string());
    let (reports, iterative, recursive) = tokio::join!(
        ask(snapshot, holder.clone(), &holder, &query),
        Lookup::run(snapshot, folder, Mode::Iterative, eid),
        Lookup::run(snapshot, folder, Mode::Recursive, eid),
    );
    EidFindings { eid, path, reports, lookups: [iterative, recursive] }
}

async fn about_router(snapshot: &Snapshot, address: IpAddr) -> Reports {
    let tree = &snapshot.tree;
    let expected = map_servers_of(tree, |routers| routers.addresses.contains(&address));
    let mut query = new_query();
    query.peer = Some(address);
    ask(snapshot, tree.with_role(Role::MapServer).collect(), &expected, &query).await
}

async fn about_name(snapshot: &Snapshot, name: &str) -> Reports {
    let tree = &snapshot.tree;
    let of_site = tree.sites().filter(|&(site, _)| site == name);
    let expected: Vec<_> = of_site.map(|(_, map_server)| map_server).collect();
    let routers = tree.routers().iter().find(|routers| routers.name == name);
    if let Some(routers) = routers.filter(|_| expected.is_empty()) {
        return about_routers(snapshot, routers).await;
    }
    // A site that came by API is in no config, so every Map-Server may have it.
    let mut asked = expected.clone();
    if asked.is_empty() {
        asked.extend(tree.with_role(Role::MapServer));
    }
    let mut query = new_query();
    query.site = Some(name.to_owned());
    ask(snapshot, asked, &expected, &query).await
}

/// For routers that are not named after their site.
async fn about_routers(snapshot: &Snapshot, routers: &Routers) -> Reports {
    let expected = snapshot.tree.map_servers_of(routers);
    let mut reports = Reports::default();
    for &address in &routers.addresses {
        let mut query = new_query();
        query.peer = Some(address);
        reports.items.extend(ask(snapshot, expected.clone(), &expected, &query).await.items);
    }
    reports
}

fn map_servers_of(tree: &Tree, is_wanted: impl Fn(&Routers) -> bool) -> Vec<NodeId> {
    let wanted = tree.routers().iter().filter(|routers| is_wanted(routers));
    wanted.flat_map(|routers| tree.map_servers_of(routers)).collect()
}

fn new_query() -> Query {
    let mut query = Query::default();
    query.limit = ITEMS;
    query
}

/// Asks each of `asked`. Those in `expected` are reported whatever they say.
async fn ask(
    snapshot: &Snapshot,
    asked: Vec<NodeId>,
    expected: &[NodeId],
    query: &Query,
) -> Reports {
    let report = |map_server| async move {
        Report { map_server, status: snapshot.ask(map_server, query).await }
    };
    let mut answers = stream::iter(asked).map(report).buffer_unordered(PARALLEL);
    let mut reports = Reports::default();
    while let Some(report) = answers.next().await {
        match &report.status {
            _ if expected.contains(&report.map_server) => reports.items.push(report),
            Ok(status) if knows_subject(status, query) => reports.items.push(report),
            Ok(_) => {}
            Err(_) => reports.unasked.push(report.map_server),
        }
    }
    reports.items.sort_by_key(|report| report.map_server);
    reports.unasked.sort_unstable();
    reports
}

fn knows_subject(status: &Status, query: &Query) -> bool {
    let RoleStatus::MapServer(map_server) = status.role() else { return false };
    if query.peer.is_none() {
        return !map_server.sites.items.is_empty();
    }
    !map_server.registrations.items.is_empty()
        || !map_server.refusals.items.is_empty()
        || !status.node().last_drops.items.is_empty()
}

fn similar_names(tree: &Tree, text: &str) -> Vec<String> {
    let lowercase = text.to_lowercase();
    let nodes = tree.nodes().iter().map(|node| node.name.as_str());
    let sites = tree.sites().map(|(site, _)| site);
    let routers = tree.routers().iter().map(|routers| routers.name.as_str());
    let is_similar = |name: &&str| *name != text && name.to_lowercase().contains(&lowercase);
    let names: BTreeSet<_> = nodes.chain(sites).chain(routers).filter(is_similar).collect();
    names.into_iter().take(MAX_SIMILAR_NAMES).map(String::from).collect()
}
