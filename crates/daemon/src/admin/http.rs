//! As much of HTTP/1.1 as one GET on each connection needs.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, timeout};

use super::Pages;

const MAX_CONNECTIONS: usize = 16;
const MAX_REQUEST: u64 = 16 << 10;
const MAX_RESPONSE: u64 = 256 << 20;
const MAX_HEADERS: usize = 64;
const REQUEST_WAIT: Duration = Duration::from_secs(5);
const EXCHANGE_WAIT: Duration = Duration::from_secs(20);

pub(super) struct Response {
    code: u16,
    kind: &'static str,
    body: String,
}

impl Response {
    pub(super) fn text(code: u16, text: &str) -> Self {
        Self { code, kind: "text/plain; charset=utf-8", body: format!("{text}\n") }
    }

    pub(super) fn metrics(body: String) -> Self {
        Self { code: 200, kind: "text/plain; version=0.0.4; charset=utf-8", body }
    }

    pub(super) fn json(value: &serde_json::Value) -> Self {
        Self { code: 200, kind: "application/json", body: format!("{value}\n") }
    }

    fn head(&self) -> String {
        let reason = match self.code {
            200 => "OK",
            403 => "Forbidden",
            404 => "Not Found",
            405 => "Method Not Allowed",
            503 => "Service Unavailable",
            _ => "Bad Request",
        };
        format!(
            "HTTP/1.1 {} {reason}\r\nContent-Type: {}\r\nContent-Length: {}\r\nAllow: GET, HEAD\r\n\
             X-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\nConnection: close\r\n\r\n",
            self.code,
            self.kind,
            self.body.len()
        )
    }
}

pub(super) async fn serve(listener: TcpListener, pages: Arc<Pages>) {
    let on_loopback = listener.local_addr().is_ok_and(|local| local.ip().is_loopback());
    // One page is made at a time, so that clients cannot keep a node's lock from its packets.
    let pages = Arc::new(Mutex::new(pages));
    let mut connections = JoinSet::new();
    loop {
        while connections.try_join_next().is_some() {}
        if connections.len() >= MAX_CONNECTIONS {
            connections.join_next().await;
        }
        match listener.accept().await {
            Ok((stream, _)) => {
                let exchange = respond(stream, pages.clone(), on_loopback);
                connections.spawn(timeout(EXCHANGE_WAIT, exchange));
            }
            // Out of files, most likely: trying again at once would spin.
            Err(_) => sleep(Duration::from_millis(100)).await,
        }
    }
}

async fn respond(
    mut stream: TcpStream,
    pages: Arc<Mutex<Arc<Pages>>>,
    on_loopback: bool,
) -> io::Result<()> {
    let request = timeout(REQUEST_WAIT, read_request(&mut stream)).await??;
    let head_only = request.as_ref().is_some_and(|request| request.method == "HEAD");
    let response = match request {
        None => Response::text(400, "this is not an HTTP request of at most 16 KiB"),
        Some(request) if request.method != "GET" && !head_only => {
            Response::text(405, "this endpoint is read-only")
        }
        Some(request) if on_loopback && !request.host.as_deref().is_none_or(is_literal) => {
            Response::text(403, "on loopback, ask by address or as localhost")
        }
        Some(request) => {
            let pages = pages.lock_owned().await;
            spawn_blocking(move || pages.get(&request.target)).await?
        }
    };
    let body = if head_only { "" } else { &response.body };
    stream.write_all((response.head() + body).as_bytes()).await?;
    stream.shutdown().await?;
    // Closing with bytes unread would reset the connection, and lose the response.
    tokio::io::copy(&mut stream.take(MAX_REQUEST), &mut tokio::io::sink()).await.map(drop)
}

/// A web page can point its own name at loopback, but cannot make a browser send these.
fn is_literal(host: &str) -> bool {
    let name = host.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok());
    let name = name.map_or(host, |(name, _)| name).trim_matches(['[', ']']);
    name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
}

struct Request {
    method: String,
    target: String,
    host: Option<String>,
}

async fn read_request(stream: &mut TcpStream) -> io::Result<Option<Request>> {
    let (mut stream, mut bytes) = (stream.take(MAX_REQUEST), Vec::with_capacity(1024));
    while stream.read_buf(&mut bytes).await? > 0 {
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&bytes) {
            Ok(httparse::Status::Partial) => {}
            Ok(httparse::Status::Complete(_)) => {
                let host = request.headers.iter().find(|h| h.name.eq_ignore_ascii_case("host"));
                return Ok(Some(Request {
                    method: request.method.unwrap_or_default().to_owned(),
                    target: request.path.unwrap_or_default().to_owned(),
                    host: host.map(|host| String::from_utf8_lossy(host.value).into_owned()),
                }));
            }
            Err(_) => break,
        }
    }
    Ok(None)
}

/// Asks the endpoint at `address` for `target`, and returns the status code and the body.
pub async fn get(address: SocketAddr, target: &str) -> io::Result<(u16, String)> {
    let mut bytes = Vec::new();
    let exchange = async {
        let mut stream = TcpStream::connect(address).await?;
        let request = format!("GET {target} HTTP/1.0\r\nHost: {address}\r\n\r\n");
        stream.write_all(request.as_bytes()).await?;
        stream.take(MAX_RESPONSE).read_to_end(&mut bytes).await
    };
    timeout(EXCHANGE_WAIT, exchange).await??;
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut response = httparse::Response::new(&mut headers);
    match (response.parse(&bytes), response.code) {
        (Ok(httparse::Status::Complete(head)), Some(code)) => {
            Ok((code, String::from_utf8_lossy(&bytes[head..]).into_owned()))
        }
        _ => Err(io::Error::new(io::ErrorKind::InvalidData, "the reply is not HTTP")),
    }
}
