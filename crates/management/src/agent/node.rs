//! The one place where a managed node changes.

use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lisp_tree_daemon::admin::Endpoint;
use lisp_tree_node::Now;
use map_server::MapServer;

use super::board::{Board, Topic};
use super::render::{CONFIG, Files};
use super::server::{Import, Server};
use super::state::State;
use crate::api::{AwaitedRouter, Lifecycle};
use crate::error::Error;

pub(super) struct Node {
    folder: PathBuf,
    listen: Option<IpAddr>,
    /// It holds the state in force.
    board: Arc<Board>,
    server: Server,
    /// The serial in the zone files. It never changes, so only a changed zone is signed again.
    serial: u32,
    /// The process is ending, and takes no more changes.
    has_stopped: bool,
}

/// What comes with a change, beside the new state.
#[derive(Clone, Copy, Default)]
pub(super) struct Extras<'a> {
    pub(super) import: Import<'a>,
    pub(super) may_restart: bool,
}

impl Node {
    pub(super) async fn start(
        folder: &Path,
        listen: Option<IpAddr>,
        board: Arc<Board>,
    ) -> Result<Self, Error> {
        let state = board.state();
        let mut node = Self {
            folder: folder.into(),
            listen,
            board,
            server: Server::Stopped,
            serial: Now::real().unix(),
            has_stopped: false,
        };
        node.serve(&state, Extras::default()).await?;
        node.look_at_imports();
        Ok(node)
    }

    pub(super) fn state(&self) -> Arc<State> {
        self.board.state()
    }

    pub(super) fn config_file(&self) -> PathBuf {
        self.folder.join(CONFIG)
    }

    pub(super) fn map_server(&self) -> Option<&MapServer> {
        self.server.map_server()
    }

    pub(super) fn endpoint(&self) -> Option<Endpoint> {
        self.server.endpoint().cloned()
    }

    pub(super) async fn commit(&mut self, next: State) -> Result<(), Error> {
        self.commit_with(next, Extras::default()).await
    }

    /// Serves `next` and stores it, or on an error stays as it was.
    ///
    /// The state is stored last. A process that is killed before that writes the old files again
    /// when it starts, so it never comes up with a change that it could not load.
    pub(super) async fn commit_with(
        &mut self,
        next: State,
        extras: Extras<'_>,
    ) -> Result<(), Error> {
        if self.has_stopped {
            return Err(Error::load("the node is shutting down"));
        }
        let previous = self.state();
        let next = Arc::new(next);
        let is_retired = next.lifecycle == Lifecycle::Retired;
        let needs_reload = is_retired == self.server.is_serving()
            || !extras.import.registrations.is_empty()
            || Files::of(&next) != Files::of(&previous);

        let mut result = if needs_reload { self.serve(&next, extras).await } else { Ok(()) };
        if result.is_ok() {
            let state = next.clone();
            let folder = self.folder.clone();
            result = off_thread(move || state.store(&folder)).await;
        }
        match &result {
            Ok(()) => self.board.set_state(next),
            Err(_) if needs_reload => self.go_back(&previous, extras.may_restart).await,
            Err(_) => {}
        }
        if result.is_ok() && needs_reload {
            self.board.report(Topic::Restore, None);
        }
        self.look_at_imports();
        result
    }

    async fn go_back(&mut self, previous: &State, may_restart: bool) {
        let extras = Extras { may_restart, ..Extras::default() };
        let failure = self.serve(previous, extras).await.err();
        let problem = |error| format!("cannot go back after a failed change: {error}");
        self.board.report(Topic::Restore, failure.map(problem));
    }

    pub(super) async fn reload(&mut self) -> Result<(), Error> {
        self.serve(&self.state(), Extras::default()).await
    }

    /// Writes the files of `state`, and has the server take them up.
    async fn serve(&mut self, state: &State, extras: Extras<'_>) -> Result<(), Error> {
        let files = Files::of(state);
        let folder = self.folder.clone();
        let serial = self.serial;
        off_thread(move || files.write(&folder, serial)).await?;

        let spec = &state.spec;
        let own = state.own_addresses(self.listen);
        if state.lifecycle == Lifecycle::Retired {
            self.server.stop().await;
            let socket = |&address| SocketAddr::new(spec.local_address(address), spec.dns_port);
            let sockets = own.iter().filter(|_| spec.has_zones()).map(socket);
            self.server = Server::refusing(sockets.collect()).await;
            return Ok(());
        }
        let config = self.config_file();
        if self.server.is_serving() {
            match self.server.reload(&config, &own, extras.import).await {
                Err(error) if extras.may_restart => tracing::info!(%error, "restarting the server"),
                reloaded => return reloaded,
            }
        }
        self.server.stop().await;
        self.server = Server::start(spec.role, &config, self.listen).await?;
        if let Some(endpoint) = self.server.endpoint() {
            endpoint.attach(self.board.clone());
        }
        if extras.import.registrations.is_empty() {
            return Ok(());
        }
        self.server.reload(&config, &own, extras.import).await
    }

    /// Notes which routers have yet to register here after a move, and returns them.
    pub(super) fn look_at_imports(&self) -> Vec<AwaitedRouter> {
        let receiver = self.map_server().filter(|_| self.state().has_had_move);
        let imports = receiver.map(MapServer::awaited).unwrap_or_default();
        let mut routers: Vec<_> = imports
            .into_iter()
            .map(|import| AwaitedRouter { site: import.site, router: import.router })
            .collect();
        routers.sort();
        routers.dedup();
        let problem = routers.first().map(|AwaitedRouter { site, router }| {
            format!("after a move, routers such as {router} of the site {site:?} have yet to register here")
        });
        self.board.report(Topic::Routers, problem);
        routers
    }

    pub(super) async fn stop(&mut self) {
        self.has_stopped = true;
        self.server.stop().await;
    }
}

/// Runs `work` where it does not hold up the server's workers.
async fn off_thread(
    work: impl FnOnce() -> Result<(), Error> + Send + 'static,
) -> Result<(), Error> {
    tokio::task::spawn_blocking(work).await.map_err(Error::load)?
}
