use std::sync::Arc;

use dns_wire::Name;
use lisp_tree_node::Now;

use crate::derived::Patch;
use crate::zone::Zone;

/// All of a server's zones, as secondaries see them.
pub trait TransferSource: Send + Sync + 'static {
    /// A number that changes whenever a serial does.
    fn revision(&self) -> u64;

    /// The apex and serial of each zone.
    fn serials(&self) -> Vec<(Name, u32)>;

    /// The zone at `apex`, whole. `previous` is the version that secondaries got last. It may take
    /// long.
    fn snapshot(&self, apex: &Name, previous: Option<&Arc<Zone>>, now: Now) -> Option<Arc<Zone>>;

    /// What has changed in the zone at `apex` after `revision`, if the source can tell without a
    /// [`snapshot`](Self::snapshot).
    fn patch(&self, _apex: &Name, _revision: u64) -> Option<Patch> {
        None
    }
}
