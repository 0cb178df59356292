//! The agent: it runs in a managed node's process, and owns the node's folder and server.
//!
//! A request passes `listener`, `routes` and then `orders`, `sites` or `replicas`. The timers are in
//! `own_keys`, `child_keys` and `root_keys`. All of them change the node through `Node::commit`,
//! which has `render` write the files and `server` reload them.

mod audit;
mod board;
mod child_keys;
mod context;
mod listener;
mod lock;
mod node;
mod orders;
mod own_keys;
mod rejection;
mod render;
mod replicas;
mod root_keys;
mod routes;
mod server;
mod sites;
mod state;
mod trace;

use std::fs::File;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use lisp_tree_node::Now;
use tokio::task::JoinSet;

use self::audit::AuditLog;
use self::board::Board;
use self::context::Context;
use self::listener::Listeners;
use self::node::Node;
use self::own_keys::Rollover;
use self::state::State;
use crate::api::Lifecycle;
use crate::bundle::{Bundle, STATE};
use crate::client::Client;
use crate::error::Error;
use crate::files;
use crate::spec::Role;

/// The longest time between two looks at the other replicas, and at the timers.
const LONGEST_TICK: Duration = Duration::from_secs(10);

/// A running managed node. Dropping this stops it.
pub struct Agent {
    context: Arc<Context>,
    tasks: JoinSet<()>,
    _folder_lock: File,
}

impl Agent {
    /// Starts the node whose folder has the file `config`, as it was last applied. It serves on
    /// `listen`, or else on each of its addresses that is local.
    pub async fn start(role: Role, config: &Path, listen: Option<IpAddr>) -> Result<Self, Error> {
        let folder = config.parent().unwrap_or(Path::new("."));
        let missing = || Error::file(&Bundle::path(folder), "is missing; copy the whole folder");
        let bundle = Bundle::read(folder)?.ok_or_else(missing)?;
        if bundle.spec.role != role {
            let cure = format!("start it with `lisp-tree {}`", bundle.spec.role);
            return Err(Error::file(config, format!("is not for {role}; {cure}")));
        }
        let folder_lock = files::lock(&folder.join(STATE)).map_err(|error| match error {
            Error::Busy(_) => Error::file(folder, "is in use; give each replica a copy of its own"),
            other => other,
        })?;
        let mut state = State::open(folder, &bundle, Now::real().unix())?;
        let issuer = bundle.issuer.clone();
        let client = Client::new(bundle.port, move |now| issuer.credentials(now))?;
        replicas::catch_up(&client, &mut state, listen).await;
        if state.lifecycle == Lifecycle::Applied {
            state.store(folder)?;
        }

        let board = Arc::new(Board::new(state));
        let node = Node::start(folder, listen, board.clone()).await?;
        let audit = AuditLog::new(folder.join(STATE).join("audit.log"));
        let context = Arc::new(Context::new(node, board, client, bundle.issuer, audit, listen));
        let mut listeners = Listeners::new();
        listeners.update(&context).await?;

        let mut tasks = JoinSet::new();
        tasks.spawn(keep_listening(context.clone(), listeners));
        tasks.spawn(keep_in_step(context.clone()));
        tasks.spawn(follow_others(context.clone()));
        Ok(Self { context, tasks, _folder_lock: folder_lock })
    }

    /// Writes the node's files again and reloads them. That takes up files that the config only
    /// names, such as a certificate for DNS over TLS.
    pub async fn reload(&self) -> Result<(), Error> {
        let mut node = self.context.node.lock().await;
        let result = node.reload().await;
        if let Some(endpoint) = node.endpoint() {
            endpoint.problems().note_reload(&result);
        }
        result
    }

    /// Stops, once a change that is under way has ended.
    pub async fn stop(mut self) {
        let mut node = self.context.node.lock().await;
        self.tasks.shutdown().await;
        node.stop().await;
    }
}

/// Waits until the timers should be looked at again.
async fn tick(context: &Context) {
    let interval = context.board.state().spec.keys.check_interval();
    context.pause(interval.min(LONGEST_TICK)).await;
}

/// Takes up addresses that a change brings, or that come up after the start.
async fn keep_listening(context: Arc<Context>, mut listeners: Listeners) {
    loop {
        tick(&context).await;
        let failure = listeners.update(&context).await.err();
        context.board.report(board::Topic::Listener, failure.map(|error| error.to_string()));
    }
}

/// Follows the other replicas, and moves the node's own rollover on.
async fn keep_in_step(context: Arc<Context>) {
    let mut rollover = Rollover::default();
    loop {
        if context.board.state().lifecycle != Lifecycle::Retired {
            let peers = replicas::sync(&context).await;
            rollover.advance(&context, &peers).await;
        }
        tick(&context).await;
    }
}

/// Follows the keys of a server's children, or of a resolver's root.
async fn follow_others(context: Arc<Context>) {
    let mut last_check: Option<Instant> = None;
    loop {
        let state = context.board.state();
        let is_due =
            last_check.is_none_or(|last| last.elapsed() >= state.spec.keys.check_interval());
        if is_due && state.lifecycle != Lifecycle::Retired {
            last_check = Some(Instant::now());
            if state.spec.has_zones() {
                child_keys::check(&context).await;
            } else {
                root_keys::check(&context).await;
            }
        }
        tick(&context).await;
    }
}
