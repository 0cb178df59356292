//! The config table `nat`.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::unicast::is_unicast;
use crate::error::ListenError;

/// The config table `nat`: for each address of a node that lies behind a 1:1 NAT, the address
/// of the machine that its packets are translated to.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Nat(BTreeMap<IpAddr, IpAddr>);

impl Nat {
    /// Whether no address is translated.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Each address that names the node, with the one that it listens on.
    pub fn iter(&self) -> impl Iterator<Item = (IpAddr, IpAddr)> {
        self.0.iter().map(|(&named, &inside)| (named, inside))
    }

    /// The address that a socket for `named` is bound to.
    pub fn inside(&self, named: IpAddr) -> IpAddr {
        self.0.get(&named).copied().unwrap_or(named)
    }

    /// Checks that this fits a node whose addresses are `configured`.
    pub fn check(&self, configured: &[IpAddr]) -> Result<(), ListenError> {
        for (named, inside) in self.iter() {
            if !configured.contains(&named) {
                let mistake = "the address on the left must be one of the node's addresses";
                return Err(ListenError::Nat(named, mistake));
            }
            if !is_unicast(inside) || inside.is_ipv4() != named.is_ipv4() {
                let mistake = "the address on the right must be a unicast one of the same family";
                return Err(ListenError::Nat(named, mistake));
            }
        }
        Ok(())
    }
}

impl FromIterator<(IpAddr, IpAddr)> for Nat {
    fn from_iter<I: IntoIterator<Item = (IpAddr, IpAddr)>>(pairs: I) -> Self {
        Self(pairs.into_iter().collect())
    }
}
