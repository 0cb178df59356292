//! Why a server cannot take up its addresses.

use std::io;
use std::net::{IpAddr, SocketAddr};

/// Why a server cannot take up its addresses.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ListenError {
    /// The system refused a socket.
    #[error("cannot listen on {0}: {1}{cure}", cure = cure(.1))]
    Bind(SocketAddr, io::Error),
    /// None of the configured addresses belongs to this machine.
    #[error(
        "none of the addresses {0:?} is on this machine; add one to an interface, change the config, or behind a 1:1 NAT set `nat`"
    )]
    NoneLocal(Vec<IpAddr>),
    /// The address asked for is not a configured one.
    #[error("{0} is not one of this node's addresses, which are {1:?}")]
    NotConfigured(IpAddr, Vec<IpAddr>),
    /// A configured address cannot be a source of packets.
    #[error(
        "{0} is not a unicast address; list the node's own addresses, since replies must come from them"
    )]
    NotUnicast(IpAddr),
    /// The config table `nat` has a wrong entry for this address.
    #[error("nat: {0}: {1}")]
    Nat(IpAddr, &'static str),
    /// A reload would give up or move an address that the node has sockets on.
    #[error("the node serves on {0}; a change to that in addresses or nat needs a restart")]
    NeedsRestart(IpAddr),
}

fn cure(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::AddrInUse => "; is another server or tree running there?",
        io::ErrorKind::PermissionDenied => {
            "; ports below 1024 need CAP_NET_BIND_SERVICE, or set dns_port"
        }
        io::ErrorKind::AddrNotAvailable => "; the address is not on this machine",
        _ => "",
    }
}
