//! One traced look-up, from the best place that the console has.

use std::net::IpAddr;
use std::path::Path;
use std::time::Duration;

use lisp_tree_daemon::admin::Role;
use lisp_tree_inspect::trace::Trace;
use lisp_wire::Prefix;
use map_resolver::{Config, Mode};
use tokio::time::timeout;
use zonegen::{ROOT_HINTS, TRUST_ANCHOR};

use crate::client::{Client, is_local};
use crate::monitor::{Health, Reading, Snapshot};
use crate::tree::{Node, NodeId};

const TRACE_WAIT: Duration = Duration::from_secs(15);

pub(crate) struct Lookup {
    pub(crate) mode: Mode,
    pub(crate) source: Source,
    pub(crate) trace: Result<Trace, LookupError>,
}

/// Where a look-up's queries come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// One of the tree's resolvers, with its settings.
    Resolver { id: NodeId, replica: IpAddr },
    /// The console's host, for which the root does not recurse.
    Console,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum LookupError {
    #[error(
        "The tree has no recursive resolver, and its root recurses for nobody else. \
         Add a resolver with `mode = \"recursive\"` to the plan."
    )]
    NoRecursiveResolver,
    #[error("The look-up has not ended within {} s.", TRACE_WAIT.as_secs())]
    TooSlow,
    #[error("The resolver's config cannot be read; `lisp-tree check` names the mistake.")]
    BadConfig,
    #[error("The look-up could not start: {0}")]
    Start(String),
}

impl Lookup {
    pub(super) async fn run(snapshot: &Snapshot, folder: &Path, mode: Mode, eid: Prefix) -> Self {
        let resolver = choose_resolver(snapshot, mode);
        let source = resolver.map_or(Source::Console, |id| choose_source(snapshot, id));
        let trace = async {
            if mode == Mode::Recursive && resolver.is_none() {
                return Err(LookupError::NoRecursiveResolver);
            }
            if let (Client::Managed(client), Source::Resolver { id, replica }) =
                (&snapshot.client, source)
            {
                let name = &snapshot.tree.node(id).name;
                return client.trace(name, replica, mode, eid).await.map_err(cannot_start);
            }
            let mut config = match (resolver, &snapshot.client) {
                (Some(id), Client::Plain) => Config::load(&snapshot.tree.node(id).config_file)
                    .map_err(|_| LookupError::BadConfig)?,
                _ => default_config(snapshot.tree.node(0), folder, &snapshot.client),
            };
            if source == Source::Console {
                config.addresses.clear();
                config.nat = Default::default();
            }
            Trace::run(&config, mode, eid).await.map_err(cannot_start)
        };
        let trace = timeout(TRACE_WAIT, trace).await.unwrap_or(Err(LookupError::TooSlow));
        Self { mode, source, trace }
    }
}

/// The healthiest resolver of `mode`. Any resolver can look up iteratively.
fn choose_resolver(snapshot: &Snapshot, mode: Mode) -> Option<NodeId> {
    let has_mode = |id: NodeId| snapshot.tree.node(id).mode == mode;
    let resolvers = snapshot.tree.with_role(Role::MapResolver);
    let able = resolvers.filter(|&id| has_mode(id) || mode == Mode::Iterative);
    able.min_by_key(|&id| (choose_source(snapshot, id) == Source::Console, !has_mode(id)))
}

/// A managed resolver can be asked to trace. Any other's address must be on this host.
fn choose_source(snapshot: &Snapshot, id: NodeId) -> Source {
    let is_usable = |&(replica, reading): &(IpAddr, &Reading)| match snapshot.client {
        Client::Managed(_) => Health::of(reading) != Health::Unreachable,
        Client::Plain => is_local(replica),
    };
    let usable = snapshot.replicas(id).find(is_usable);
    usable.map_or(Source::Console, |(replica, _)| Source::Resolver { id, replica })
}

/// A resolver that starts where the tree's own do. Every node knows the origin and the port.
fn default_config(any_node: &Node, folder: &Path, client: &Client) -> Config {
    let trust_anchor = match client {
        Client::Managed(_) => lisp_tree_management::operator::trust_anchor(folder),
        Client::Plain => folder.join(TRUST_ANCHOR),
    };
    let mut config = Config::new("console", Vec::new(), Mode::Iterative);
    config.origin = any_node.origin.clone();
    config.dns_port = any_node.dns_port;
    config.root_hints = Some(folder.join(ROOT_HINTS));
    config.trust_anchor = Some(trust_anchor).filter(|file| file.exists());
    config
}

fn cannot_start(reason: impl ToString) -> LookupError {
    LookupError::Start(reason.to_string())
}
