//! Opening sockets.

use std::io;
use std::net::SocketAddr;

use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;

use crate::batch;
use crate::error::ListenError;

/// Room for a burst of some thousand datagrams. The system may grant less.
const BUFFER_BYTES: usize = 4 << 20;

/// `shared` lets each worker of one server have a socket of its own on the address.
pub(crate) fn bind_udp(address: SocketAddr, shared: bool) -> io::Result<batch::Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    #[cfg(unix)]
    if shared {
        socket.set_reuse_port(true)?;
    }
    let _ = socket.set_recv_buffer_size(BUFFER_BYTES);
    let _ = socket.set_send_buffer_size(BUFFER_BYTES);
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    batch::Socket::from_std(socket.into())
}

/// Listens for TCP connections on `address`.
pub async fn listen_tcp(address: SocketAddr) -> Result<TcpListener, ListenError> {
    TcpListener::bind(address).await.map_err(|error| ListenError::Bind(address, error))
}

/// Lets the process open as many files as the system allows it. A whole tree needs thousands.
pub fn raise_file_limit() {
    #[cfg(unix)]
    {
        use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
        let _ = getrlimit(RLIMIT_NOFILE).and_then(|(_, hard)| setrlimit(RLIMIT_NOFILE, hard, hard));
    }
}
