//! Where the walk gets its zones from.

use std::net::IpAddr;

use super::cut::Cut;
use super::findings::Fault;
use super::replica::Replica;

pub(super) trait Source: Sync {
    /// What `server` has of the zone at `cut`, or why that is not known.
    fn replica(&self, cut: &Cut, server: IpAddr) -> Result<Replica, Fault>;

    /// What is wrong with a replica that only this source can tell.
    fn further_faults(&self, _replica: &Replica) -> Vec<Fault> {
        Vec::new()
    }
}
