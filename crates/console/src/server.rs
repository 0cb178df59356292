//! The console's HTTP: one GET or HEAD on each connection.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use lisp_tree_daemon::admin::{is_literal_host, one_request_http};
use lisp_tree_daemon::{Connections, Excess};
use maud::Markup;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::link::Link;
use crate::monitor::Monitor;
use crate::pages;
use crate::search::search;

const MAX_CONNECTIONS: usize = 128;
/// A search can ask every Map-Server, so few run at once.
const MAX_SEARCHES: usize = 4;
const EXCHANGE_WAIT: Duration = Duration::from_secs(60);
/// Nothing inline and nothing from elsewhere, so that a mistake in escaping could run no script.
const CONTENT_POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; \
    img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

type Reply = Response<Full<Bytes>>;

pub(crate) struct Server {
    monitor: Arc<Monitor>,
    /// The names that a Host header may have, besides addresses and localhost.
    hosts: Vec<String>,
    searches: Semaphore,
}

impl Server {
    pub(crate) fn new(monitor: Arc<Monitor>, hosts: Vec<String>) -> Self {
        Self { monitor, hosts, searches: Semaphore::new(MAX_SEARCHES) }
    }

    pub(crate) async fn serve(self, listener: TcpListener) {
        let server = Arc::new(self);
        let handle = move |stream, _| {
            let exchange = server.clone().exchange(stream);
            async move { _ = timeout(EXCHANGE_WAIT, exchange).await }
        };
        Connections::new(MAX_CONNECTIONS, Excess::Oldest).serve(listener, handle).await;
    }

    async fn exchange(self: Arc<Self>, stream: TcpStream) {
        let service = service_fn(|request| {
            let server = self.clone();
            async move { Ok::<_, Infallible>(server.respond(request).await) }
        });
        let served = one_request_http().serve_connection(TokioIo::new(stream), service);
        if let Err(error) = served.await {
            tracing::debug!(%error, "an exchange with a browser failed");
        }
    }

    async fn respond(&self, request: Request<Incoming>) -> Reply {
        if !request.headers().get_all(header::HOST).iter().all(|host| self.is_own_host(host)) {
            let message = "ask by address or as localhost, or start the console with --host NAME";
            return text(StatusCode::FORBIDDEN, message);
        }
        if !matches!(*request.method(), Method::GET | Method::HEAD) {
            return text(StatusCode::METHOD_NOT_ALLOWED, "the console is read-only");
        }
        let asset = |media_type, body: &'static str| reply(StatusCode::OK, media_type, body);
        match request.uri().path() {
            "/" => self.page(request.uri().query().unwrap_or_default()).await,
            "/console.css" => asset("text/css", include_str!("../assets/console.css")),
            "/refresh.js" => asset("text/javascript", include_str!("../assets/refresh.js")),
            "/icon.svg" => asset("image/svg+xml", include_str!("../assets/icon.svg")),
            _ => html(StatusCode::NOT_FOUND, pages::mistake("There is no such page.")),
        }
    }

    /// Another site's page can point its own name at the console (DNS rebinding), but the browser
    /// then sends that name.
    fn is_own_host(&self, host: &HeaderValue) -> bool {
        let Ok(host) = host.to_str() else { return false };
        let name = host.rsplit_once(':').map_or(host, |(name, _port)| name);
        is_literal_host(host) || self.hosts.iter().any(|own| own.eq_ignore_ascii_case(name))
    }

    async fn page(&self, query: &str) -> Reply {
        let link = match Link::parse(query) {
            Ok(link) => link,
            Err(bad) => {
                let message = format!("This address is wrong: {bad}.");
                return html(StatusCode::BAD_REQUEST, pages::mistake(&message));
            }
        };
        let snapshot = self.monitor.snapshot();
        let page = match link {
            Link::Home => pages::home(&snapshot),
            Link::Problems { page } => pages::problems(&snapshot, page),
            Link::Node(link) => match snapshot.tree.named(&link.name) {
                Some(id) => pages::node(&snapshot, id, &link).await,
                None => {
                    let message = format!("The tree has no node named {}.", link.name);
                    return html(StatusCode::NOT_FOUND, pages::mistake(&message));
                }
            },
            Link::Search(text) => {
                let _turn = self.searches.acquire().await;
                let findings = search(&snapshot, self.monitor.folder(), &text).await;
                pages::findings(&snapshot, &text, &findings)
            }
        };
        html(StatusCode::OK, page)
    }
}

fn text(code: StatusCode, message: &str) -> Reply {
    reply(code, "text/plain; charset=utf-8", format!("{message}\n"))
}

fn html(code: StatusCode, page: Markup) -> Reply {
    reply(code, "text/html; charset=utf-8", page.into_string())
}

fn reply(code: StatusCode, media_type: &'static str, body: impl Into<Bytes>) -> Reply {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = code;
    for (name, value) in [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
        (header::ALLOW, "GET, HEAD"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
