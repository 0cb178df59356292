//! One server or resolver of a tree.

use std::collections::HashSet;
use std::path::Path;

use lisp_tree_daemon::Network;
use lisp_wire::Prefix;
use lts_server::LtsServer;
use map_resolver::MapResolver;
use map_server::MapServer;

use crate::Error;

pub(crate) enum Config {
    Lts(lts_server::Config),
    MapServer(map_server::Config),
    Resolver(map_resolver::Config),
}

#[allow(clippy::large_enum_variant, reason = "a tree has few")]
pub(crate) enum Member {
    Lts(LtsServer),
    /// A Map-Server, and the prefixes that it holds.
    MapServer(MapServer, Vec<Prefix>),
    Resolver(MapResolver),
}

/// The order in which nodes load new configs, so that a prefix that moves always has a server.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ReloadOrder {
    /// A new node, or a Map-Server that keeps all its prefixes. The ETRs register after these.
    First,
    /// An LTS, whose referrals may now lead to the new Map-Servers.
    Lts,
    /// A Map-Server that loses a prefix, which no referral sends to it any more.
    ShrinkingMapServer,
    Resolver,
}

impl Config {
    /// Gives `None` for an ETR's config, since all ETRs run as one node. Unless `durable`, a
    /// Map-Server keeps its registrations in memory only.
    pub(crate) fn load(
        kind: zonegen::Kind,
        path: &Path,
        durable: bool,
    ) -> Result<Option<Self>, Error> {
        Ok(match kind {
            zonegen::Kind::Lts => Some(Self::Lts(lts_server::Config::load(path)?)),
            zonegen::Kind::MapServer => {
                let mut config = map_server::Config::load(path)?;
                config.store = config.store.filter(|_| durable);
                Some(Self::MapServer(config))
            }
            zonegen::Kind::Resolver => Some(Self::Resolver(map_resolver::Config::load(path)?)),
            zonegen::Kind::Etr => None,
        })
    }
}

impl Member {
    pub(crate) async fn start(config: Config, network: Network) -> Result<Self, Error> {
        Ok(match config {
            Config::Lts(config) => Self::Lts(LtsServer::start(&config, None, network).await?),
            Config::MapServer(config) => {
                Self::MapServer(MapServer::start(&config, None, network).await?, config.prefixes)
            }
            Config::Resolver(config) => {
                Self::Resolver(MapResolver::start_on(&config, None, network).await?)
            }
        })
    }

    pub(crate) fn is_for(&self, config: &Config) -> bool {
        matches!(
            (self, config),
            (Self::Lts(_), Config::Lts(_))
                | (Self::MapServer(..), Config::MapServer(_))
                | (Self::Resolver(_), Config::Resolver(_))
        )
    }

    pub(crate) fn reload_order(&self, config: &Config) -> ReloadOrder {
        match (self, config) {
            (Self::MapServer(_, held), Config::MapServer(config)) => {
                let kept: HashSet<_> = config.prefixes.iter().collect();
                if held.iter().all(|prefix| kept.contains(prefix)) {
                    ReloadOrder::First
                } else {
                    ReloadOrder::ShrinkingMapServer
                }
            }
            (Self::Lts(_), _) => ReloadOrder::Lts,
            _ => ReloadOrder::Resolver,
        }
    }

    pub(crate) async fn reload(&mut self, config: Config) -> Result<(), Error> {
        match (self, config) {
            (Self::Lts(server), Config::Lts(config)) => server.reload(&config).await?,
            (Self::MapServer(server, held), Config::MapServer(config)) => {
                server.reload(&config).await?;
                *held = config.prefixes;
            }
            (Self::Resolver(resolver), Config::Resolver(config)) => resolver.reload(&config)?,
            _ => {}
        }
        Ok(())
    }

    pub(crate) async fn stop(self) {
        match self {
            Self::Lts(server) => server.stop().await,
            Self::MapServer(server, _) => server.stop().await,
            Self::Resolver(resolver) => resolver.stop().await,
        }
    }
}
