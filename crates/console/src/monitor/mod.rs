//! The latest reading of every replica. Each is polled by a task of its own, so that one that does
//! not answer delays neither a page nor another replica.

mod metrics;
mod reading;
mod snapshot;

use std::collections::HashMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::sleep;

pub(crate) use self::metrics::Rates;
pub(crate) use self::reading::Reading;
pub(crate) use self::snapshot::{Health, Snapshot, Trouble};
use crate::client::Client;
use crate::error::Error;
use crate::tree::{NodeId, Stamps, Tree};

const POLL_INTERVAL: Duration = Duration::from_secs(5);
/// The least time between two replicas' polls, which stretches the interval of a large tree.
const POLL_SPACING: Duration = Duration::from_millis(5);
const FOLDER_INTERVAL: Duration = Duration::from_secs(10);

/// The readings by node and replica. They are kept by name, to outlast a change of the folder.
type Readings = HashMap<String, HashMap<IpAddr, Reading>>;

pub(crate) struct Monitor {
    folder: PathBuf,
    readings: Arc<Mutex<Readings>>,
    current: Mutex<Current>,
}

/// The folder as it was last read.
struct Current {
    tree: Arc<Tree>,
    client: Client,
    stamps: Stamps,
    /// The folder has changed since, and cannot be read.
    is_outdated: bool,
    /// Dropping this ends the polls.
    _polls: JoinSet<()>,
}

impl Monitor {
    pub(crate) async fn start(folder: &Path) -> Result<Self, Error> {
        let readings = Arc::default();
        let current = Mutex::new(Current::read(folder, &readings).await?);
        Ok(Self { folder: folder.into(), readings, current })
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        let current = self.current.lock();
        let readings = self.readings.lock();
        let latest = |name: &str, replica| readings.get(name)?.get(&replica).cloned();
        Snapshot::new(current.tree.clone(), current.client.clone(), current.is_outdated, latest)
    }

    pub(crate) async fn reload(&self) -> Result<(), Error> {
        match Current::read(&self.folder, &self.readings).await {
            Ok(current) => {
                *self.current.lock() = current;
                Ok(())
            }
            Err(error) => {
                self.current.lock().is_outdated = true;
                Err(error)
            }
        }
    }

    /// Reloads whenever a config has changed. This never ends.
    pub(crate) async fn follow_folder(self: Arc<Self>) {
        let mut seen = Some(self.current.lock().stamps.clone());
        loop {
            sleep(FOLDER_INTERVAL).await;
            let folder = self.folder.clone();
            let stamps = spawn_blocking(move || Stamps::take(&folder).ok()).await.ok().flatten();
            if stamps != seen {
                seen = stamps;
                if let Err(error) = self.reload().await {
                    tracing::error!("the folder cannot be read, and is shown as it was: {error}");
                }
            }
        }
    }
}

impl Current {
    async fn read(folder: &Path, readings: &Arc<Mutex<Readings>>) -> Result<Self, Error> {
        let client = Client::open(folder)?;
        let folder = folder.to_owned();
        let read = move || {
            let stamps = Stamps::take(&folder)?;
            Ok::<_, Error>((Arc::new(Tree::read(&folder, &stamps)?), stamps))
        };
        let (tree, stamps) = spawn_blocking(read).await??;
        readings.lock().retain(|name, _| tree.named(name).is_some());
        let polls = start_polls(&tree, &client, readings);
        Ok(Self { tree, client, stamps, is_outdated: false, _polls: polls })
    }
}

fn start_polls(tree: &Arc<Tree>, client: &Client, readings: &Arc<Mutex<Readings>>) -> JoinSet<()> {
    let count: usize = tree.nodes().iter().map(|node| node.addresses.len()).sum();
    let interval = POLL_INTERVAL.max(POLL_SPACING * count as u32);
    let mut polls = JoinSet::new();
    for (id, node) in tree.nodes().iter().enumerate() {
        for &replica in &node.addresses {
            let poll = Poll {
                tree: tree.clone(),
                client: client.clone(),
                readings: readings.clone(),
                id,
                replica,
            };
            let delay = POLL_SPACING * polls.len() as u32;
            polls.spawn(poll.repeat(delay, interval));
        }
    }
    polls
}

/// The task that polls one replica.
struct Poll {
    tree: Arc<Tree>,
    client: Client,
    readings: Arc<Mutex<Readings>>,
    id: NodeId,
    replica: IpAddr,
}

impl Poll {
    async fn repeat(self, delay: Duration, interval: Duration) {
        sleep(delay).await;
        let node = self.tree.node(self.id);
        let mut last = Reading::Pending;
        loop {
            last = last.next(&self.client, node, self.replica).await;
            let name = node.name.clone();
            self.readings.lock().entry(name).or_default().insert(self.replica, last.clone());
            sleep(interval).await;
        }
    }
}
