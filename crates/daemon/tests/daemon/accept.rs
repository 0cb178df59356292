use std::net::SocketAddr;

use lisp_tree_daemon::{Connections, Excess, listen_tcp, raise_file_limit, stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

async fn echo(mut stream: TcpStream, _: SocketAddr) {
    let (mut reader, mut writer) = stream.split();
    let _ = tokio::io::copy(&mut reader, &mut writer).await;
}

async fn is_served(stream: &mut TcpStream) -> bool {
    stream.write_u8(7).await.is_ok() && stream.read_u8().await.is_ok()
}

#[tokio::test]
async fn a_host_with_2000_idle_connections_costs_no_other_host_one() {
    raise_file_limit();
    let listener = listen_tcp(([127, 0, 0, 1], 0).into()).await.unwrap();
    let address = listener.local_addr().unwrap();
    let connections = Connections::new(100, Excess::Newest);
    tokio::spawn(connections.clone().serve(listener, echo));
    let connect = async |host| stream::connect([127, 0, 0, host].into(), address).await.unwrap();

    let mut before = connect(2).await;
    let mut idle = Vec::new();
    for _ in 0..2000 {
        idle.push(connect(3).await);
    }
    let mut after = connect(4).await;

    assert!(is_served(&mut after).await);
    assert!(is_served(&mut before).await);
    assert!(is_served(&mut idle[0]).await);
    assert!(!is_served(&mut idle[98]).await, "this one made room for the last host");
    assert!(!is_served(&mut idle[1999]).await);
    assert_eq!(connections.open(), 100);
    assert_eq!(connections.refused(), 1902);
}
