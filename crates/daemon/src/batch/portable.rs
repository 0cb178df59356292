//! One datagram for each system call.

use std::net::SocketAddr;

use super::slots::{OnFailure, Received, SLOT};

pub(crate) type Socket = tokio::net::UdpSocket;

pub(super) fn receive(socket: &Socket, _ipv4: bool, slots: &mut [u8], received: &mut Received) {
    let datagrams = slots.chunks_mut(SLOT).map_while(|slot| socket.try_recv_from(slot).ok());
    received.extend(datagrams.map(|(length, peer)| (peer, length)));
}

pub(super) fn send(socket: &Socket, datagrams: &[(SocketAddr, &[u8])], on_failure: OnFailure) {
    for &(peer, bytes) in datagrams {
        if let Err(error) = socket2::SockRef::from(socket).send_to(bytes, &peer.into()) {
            on_failure(peer, error);
        }
    }
}
