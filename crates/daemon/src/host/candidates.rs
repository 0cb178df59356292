//! Which of its configured addresses a node serves on.

use std::net::{IpAddr, UdpSocket};

use super::nat::Nat;
use super::unicast::is_unicast;
use crate::error::ListenError;

/// The addresses that a node serves on whenever its machine has them. The config of a node with
/// replicas lists the addresses of all, so some may never be here.
#[derive(Clone, Debug)]
pub(super) struct Candidates {
    addresses: Vec<IpAddr>,
    nat: Nat,
    /// The operator chose the one address, so it must be here.
    is_chosen: bool,
}

impl Candidates {
    pub(super) fn new(
        configured: &[IpAddr],
        only: Option<IpAddr>,
        nat: &Nat,
    ) -> Result<Self, ListenError> {
        nat.check(configured)?;
        if let Some(&address) = configured.iter().find(|&&address| !is_unicast(address)) {
            return Err(ListenError::NotUnicast(address));
        }
        let mut addresses = configured.to_vec();
        match only {
            Some(only) if configured.contains(&only) => addresses = vec![only],
            Some(only) => addresses.retain(|&named| nat.inside(named) == only),
            None => {}
        }
        if let Some(only) = only.filter(|_| addresses.is_empty()) {
            return Err(ListenError::NotConfigured(only, configured.to_vec()));
        }
        Ok(Self { addresses, nat: nat.clone(), is_chosen: only.is_some() })
    }

    pub(super) fn addresses(&self) -> &[IpAddr] {
        &self.addresses
    }

    pub(super) fn nat(&self) -> &Nat {
        &self.nat
    }

    /// Whether the machine has `named`, or the address that it is translated to.
    pub(super) fn is_present(&self, named: IpAddr) -> std::io::Result<bool> {
        match UdpSocket::bind((self.nat.inside(named), 0)) {
            Ok(_) => Ok(true),
            Err(error) if error.kind() == std::io::ErrorKind::AddrNotAvailable => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// The addresses to start on.
    pub(super) fn at_start(&self) -> Result<Vec<IpAddr>, ListenError> {
        let is_wanted = |&named: &IpAddr| self.is_chosen || self.is_present(named).unwrap_or(false);
        let local: Vec<_> = self.addresses.iter().copied().filter(is_wanted).collect();
        if local.is_empty() {
            let inside = self.addresses.iter().map(|&named| self.nat.inside(named));
            return Err(ListenError::NoneLocal(inside.collect()));
        }
        for (index, &named) in local.iter().enumerate() {
            let inside = self.nat.inside(named);
            let is_twin = |&other: &IpAddr| other != named && self.nat.inside(other) == inside;
            if local[..index].iter().any(is_twin) {
                return Err(ListenError::Nat(
                    named,
                    "another address is translated to the same one; say with --listen which of them this machine has",
                ));
            }
        }
        Ok(local)
    }
}

/// The addresses to serve on: `only`, or else those of `configured` that this machine has.
pub fn local_addresses(
    configured: &[IpAddr],
    only: Option<IpAddr>,
) -> Result<Vec<IpAddr>, ListenError> {
    Candidates::new(configured, only, &Nat::default())?.at_start()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn start(only: Option<&str>, nat: &str) -> Result<String, String> {
        let configured = ["203.0.113.5", "203.0.113.6"].map(|text| text.parse().unwrap());
        let only = only.map(|text| text.parse().unwrap());
        let candidates = Candidates::new(&configured, only, &toml::from_str(nat).unwrap());
        let local = candidates.and_then(|candidates| candidates.at_start());
        local.map(|local| format!("{local:?}")).map_err(|error| error.to_string())
    }

    #[test]
    fn a_node_behind_a_nat_is_found_by_its_inside_address() {
        let nat = "'203.0.113.6' = '127.0.0.6'";
        for only in [None, Some("203.0.113.6"), Some("127.0.0.6")] {
            assert_eq!(start(only, nat).unwrap(), "[203.0.113.6]");
        }
        assert!(start(None, "").unwrap_err().contains("none of the addresses"));
        assert!(start(Some("127.0.0.7"), nat).unwrap_err().contains("not one of"));
    }

    #[test]
    fn replicas_with_one_inside_address_must_be_told_apart() {
        let nat = "'203.0.113.5' = '127.0.0.6'\n'203.0.113.6' = '127.0.0.6'";
        assert!(start(None, nat).unwrap_err().contains("--listen"));
        assert_eq!(start(Some("203.0.113.5"), nat).unwrap(), "[203.0.113.5]");
    }

    #[test]
    fn a_wrong_translation_is_named() {
        for (nat, mistake) in [
            ("'127.0.0.6' = '203.0.113.6'", "on the left"),
            ("'203.0.113.6' = '::1'", "same family"),
            ("'203.0.113.6' = '0.0.0.0'", "unicast"),
        ] {
            assert!(start(None, nat).unwrap_err().contains(mistake), "{nat}");
        }
    }
}
