//! Telling systemd the state of a server. Without systemd these do nothing.

/// The server now answers.
pub fn ready() {
    notify("READY=1");
}

/// The server is shutting down.
pub fn stopping() {
    notify("STOPPING=1");
}

/// The protocol is one datagram to the socket that the environment names: see sd_notify(3).
#[cfg(target_os = "linux")]
fn notify(state: &str) {
    use std::os::linux::net::SocketAddrExt;
    use std::os::unix::net::{SocketAddr, UnixDatagram};

    let Some(socket) = std::env::var_os("NOTIFY_SOCKET") else { return };
    let address = match socket.as_encoded_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name),
        None => SocketAddr::from_pathname(&socket),
    };
    let send = |address| UnixDatagram::unbound()?.send_to_addr(state.as_bytes(), &address);
    if let Err(error) = address.and_then(send) {
        tracing::warn!(%error, "cannot tell systemd {state}");
    }
}

#[cfg(not(target_os = "linux"))]
fn notify(_: &str) {}
