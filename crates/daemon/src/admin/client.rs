//! Asking an endpoint for a page.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use http_body_util::{BodyExt, Empty, Limited};
use hyper::body::Bytes;
use hyper::client::conn::http1;
use hyper::{Request, header};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::timeout;

const MAX_RESPONSE: usize = 256 << 20;
const EXCHANGE_WAIT: Duration = Duration::from_secs(20);

/// Asks the endpoint at `address` for `target`, and returns the status code and the body.
pub async fn get(address: SocketAddr, target: &str) -> io::Result<(u16, String)> {
    timeout(EXCHANGE_WAIT, exchange(address, target)).await?
}

async fn exchange(address: SocketAddr, target: &str) -> io::Result<(u16, String)> {
    let request = Request::get(target)
        .header(header::HOST, address.to_string())
        .body(Empty::<Bytes>::new())
        .map_err(|error| io::Error::new(io::ErrorKind::InvalidInput, error))?;
    let stream = TokioIo::new(TcpStream::connect(address).await?);
    let (mut sender, connection) = http1::handshake(stream).await.map_err(not_http)?;
    // The set ends the connection's task when this function returns or is cancelled.
    let mut tasks = JoinSet::new();
    tasks.spawn(connection);
    let response = sender.send_request(request).await.map_err(not_http)?;
    let code = response.status().as_u16();
    let body = Limited::new(response.into_body(), MAX_RESPONSE).collect().await;
    let body = body.map_err(io::Error::other)?.to_bytes();
    Ok((code, String::from_utf8_lossy(&body).into_owned()))
}

fn not_http(error: hyper::Error) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("the reply is not HTTP: {error}"))
}
