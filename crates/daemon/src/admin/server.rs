//! The endpoint's HTTP: one GET or HEAD on each connection.

use std::convert::Infallible;
use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::observe::Observe;
use super::pages::{Content, Pages};
use crate::accept::{Connections, Excess};
use crate::problems::Problems;

const MAX_CONNECTIONS: usize = 128;
const MAX_TARGET: usize = 16 << 10;
const MAX_REQUEST: usize = 32 << 10;
const REQUEST_WAIT: Duration = Duration::from_secs(5);
const EXCHANGE_WAIT: Duration = Duration::from_secs(20);

/// A node's pages, for any number of listeners and for other code in the process.
#[derive(Clone)]
pub struct Endpoint {
    pages: Arc<Pages>,
    /// One page is made at a time, so that clients cannot keep a node's lock from its packets.
    turn: Arc<Mutex<()>>,
    connections: Connections,
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint").finish_non_exhaustive()
    }
}

impl Endpoint {
    pub(super) fn new(pages: Pages) -> Self {
        Self {
            pages: Arc::new(pages),
            turn: Arc::default(),
            connections: Connections::new(MAX_CONNECTIONS, Excess::Oldest),
        }
    }

    /// Problems for `/health` that are raised from outside the server, such as a failed reload.
    pub fn problems(&self) -> &Problems {
        self.pages.raised_problems()
    }

    /// Adds the problems, metrics and status of `part` to the node's.
    pub fn attach(&self, part: Arc<dyn Observe>) {
        self.pages.attach(part);
    }

    /// The status code and body of the page `target`, whether or not the endpoint listens.
    pub async fn get(&self, target: &str) -> (u16, String) {
        let content = self.content(target.to_owned()).await;
        (content.code.as_u16(), content.body)
    }

    async fn content(&self, target: String) -> Content {
        let turn = self.turn.clone().lock_owned().await;
        let pages = self.pages.clone();
        let make = move || {
            let _turn = turn;
            pages.get(&target)
        };
        let failure = |_| Content::text(StatusCode::INTERNAL_SERVER_ERROR, "see the node's log");
        spawn_blocking(make).await.unwrap_or_else(failure)
    }

    pub(super) async fn serve(self, listener: TcpListener) {
        let connections = self.connections.clone();
        let handle = move |stream, _| {
            let exchange = self.clone().exchange(stream);
            async move { _ = timeout(EXCHANGE_WAIT, exchange).await }
        };
        connections.serve(listener, handle).await;
    }

    async fn exchange(self, mut stream: TcpStream) {
        let on_loopback = stream.local_addr().is_ok_and(|local| local.ip().is_loopback());
        let service = service_fn(|request| self.clone().respond(request, on_loopback));
        let served = one_request_http().serve_connection(TokioIo::new(&mut stream), service).await;
        match served {
            // Closing with bytes unread would reset the connection, and lose the response.
            Ok(()) => {
                let mut rest = stream.take(MAX_REQUEST as u64);
                let _ = tokio::io::copy(&mut rest, &mut tokio::io::sink()).await;
            }
            Err(error) => tracing::debug!(%error, "an exchange on the admin endpoint failed"),
        }
    }

    async fn respond(
        self,
        request: Request<Incoming>,
        on_loopback: bool,
    ) -> Result<Response<Full<Bytes>>, Infallible> {
        if let Some(refusal) = refusal(&request, on_loopback) {
            return Ok(response(refusal));
        }
        let target = target(&request).to_owned();
        Ok(response(self.content(target).await))
    }
}

/// HTTP for a read-only page: one request on each connection, bounded in size and in time.
pub fn one_request_http() -> http1::Builder {
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(REQUEST_WAIT)
        .max_buf_size(MAX_REQUEST)
        .title_case_headers(true)
        .keep_alive(false)
        .half_close(true);
    http
}

fn target(request: &Request<Incoming>) -> &str {
    request.uri().path_and_query().map_or("", |target| target.as_str())
}

fn refusal(request: &Request<Incoming>, on_loopback: bool) -> Option<Content> {
    let host = request.headers().get(header::HOST);
    if target(request).len() > MAX_TARGET {
        Some(Content::text(StatusCode::BAD_REQUEST, "the request is longer than 16 KiB"))
    } else if !matches!(*request.method(), Method::GET | Method::HEAD) {
        Some(Content::text(StatusCode::METHOD_NOT_ALLOWED, "this endpoint is read-only"))
    } else if on_loopback && !host.is_none_or(|host| host.to_str().is_ok_and(is_literal_host)) {
        Some(Content::text(StatusCode::FORBIDDEN, "on loopback, ask by address or as localhost"))
    } else {
        None
    }
}

/// Whether a Host header is an address or `localhost`. A web page can point its own name at
/// loopback (DNS rebinding), but the browser then sends that name.
pub fn is_literal_host(host: &str) -> bool {
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.parse::<u16>().is_ok() => name,
        _ => host,
    };
    let name = name.trim_matches(['[', ']']);
    name.eq_ignore_ascii_case("localhost") || name.parse::<IpAddr>().is_ok()
}

fn response(content: Content) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::from(content.body));
    *response.status_mut() = content.code;
    for (name, value) in [
        (header::CONTENT_TYPE, content.media_type),
        (header::ALLOW, "GET, HEAD"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
