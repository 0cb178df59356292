//! A signed tree, served by a stock hickory `Server` over UDP and TCP.
//!
//! `cargo run -p lts-server --example hickory` asks it once and ends. With the argument `serve` it keeps running,
//! for `dig +dnssec -p 5300 @127.40.0.53 lisp.internal SOA`.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use dns_wire::dnssec::{Algorithm, SigningKey};
use dns_wire::{Flags, Message, Question, Rtype, Section, Writer};
use eid_tree::{Etrs, Holdings, Node, Origin, PrefixMap};
use hickory_server::Server;
use lisp_tree_node::Now;
use lts_server::{Handler, Signer, Zone};
use tokio::net::{TcpListener, UdpSocket};

const ADDRESS: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::new(127, 40, 0, 53)), 5300);

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let mut server = Server::new(Handler::new(signed_zones()?));
    server.register_socket(UdpSocket::bind(ADDRESS).await?);
    server.register_listener(TcpListener::bind(ADDRESS).await?, Duration::from_secs(10), 32);

    look_up("192.0.2.7").await?;
    if std::env::args().any(|argument| argument == "serve") {
        server.block_until_done().await?;
    }
    Ok(())
}

/// The zones of a tree with one site. `Zone::read` takes those that `zonegen` writes.
fn signed_zones() -> anyhow::Result<Vec<Zone>> {
    let all_of_ipv4 = "0.0.0.0/0".parse()?;
    let holdings =
        Holdings::new(Origin::default(), vec![ADDRESS.ip()], &[all_of_ipv4], Vec::new())?;
    let mut sites = PrefixMap::default();
    sites.insert("192.0.2.0/24".parse()?, Etrs::from_slice(&["198.51.100.1".parse()?]));

    let key = SigningKey::from_pem(&SigningKey::generate_pem(Algorithm::Ed25519))?;
    let signer = Signer::new(vec![key], Signer::LIFETIME);
    let mut zones = Vec::new();
    for apex in holdings.apexes() {
        let zone = Zone::derive(&holdings, &sites, apex, 1)?;
        zones.push(signer.sign(&zone, None, Now::real().unix())?);
    }
    Ok(zones)
}

/// Prints the answer for `eid`, with its signature.
async fn look_up(eid: &str) -> anyhow::Result<()> {
    let name = Origin::default().name(Node::Prefix(eid.parse()?));
    let mut query = Vec::new();
    Writer::query(&mut query, 1, Flags::default(), &Question { name, rtype: Rtype::TXT }, true);
    let socket = UdpSocket::bind((ADDRESS.ip(), 0)).await?;
    socket.send_to(&query, ADDRESS).await?;
    let mut response = [0; 1232];
    let length = tokio::time::timeout(Duration::from_secs(5), socket.recv(&mut response)).await??;
    let response = Message::parse(&response[..length])?;
    anyhow::ensure!(response.section(Section::Answer).len() == 2, "no signed answer: {response:?}");
    for record in response.section(Section::Answer) {
        println!("{record:?}");
    }
    Ok(())
}
