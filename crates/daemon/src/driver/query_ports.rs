//! The short-lived, unpredictable UDP ports that a node's queries leave from (RFC 5452).

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use foldhash::HashMap;
use smallvec::SmallVec;

/// Queries leave from one of this many ports on each address, chosen anew for each batch.
const PORTS_PER_ADDRESS: usize = 32;
/// How long after it was opened a port takes new queries.
pub(super) const PORT_IN_USE: Duration = Duration::from_secs(2);

/// One pool of ports.
#[derive(Default)]
pub(super) struct QueryPorts {
    /// The ports of each address, each with the time at which it was opened.
    open: HashMap<IpAddr, Vec<(u16, Duration)>>,
    /// The queries of one batch share a port, so that one system call sends them all.
    of_this_batch: SmallVec<[(IpAddr, u16); 2]>,
}

impl QueryPorts {
    /// The port on `local` for this batch. While the pool has room, `open_port` adds one to it.
    #[inline]
    pub(super) fn port(
        &mut self,
        now: Duration,
        local: IpAddr,
        open_port: impl FnOnce() -> io::Result<u16>,
    ) -> Option<u16> {
        if let Some(&(_, port)) = self.of_this_batch.iter().find(|(address, _)| *address == local) {
            return Some(port);
        }
        let open = self.open.entry(local).or_default();
        open.retain(|&(_, opened)| now < opened + PORT_IN_USE);
        let port = match (open.len() < PORTS_PER_ADDRESS).then(open_port) {
            Some(Ok(port)) => {
                open.push((port, now));
                port
            }
            Some(Err(error)) if open.is_empty() => {
                tracing::warn!(%local, %error, "cannot open a port for queries");
                return None;
            }
            _ => open[rand::random_range(..open.len())].0,
        };
        self.of_this_batch.push((local, port));
        Some(port)
    }

    pub(super) fn end_batch(&mut self) {
        self.of_this_batch.clear();
    }
}
