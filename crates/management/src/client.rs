//! One request to one agent, over mutual TLS.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Bytes;
use hyper::{Method, Request};
use hyper_util::rt::TokioIo;
use lisp_tree_inspect::trace::Trace;
use lisp_tree_node::Now;
use lisp_wire::Prefix;
use map_resolver::Mode;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::timeout;

use crate::api::{Failure, MAX_BODY, TRACE};
use crate::error::{CallError, Error};
use crate::tls::{Credentials, Identity};

const CONNECT_WAIT: Duration = Duration::from_secs(5);
const READ_WAIT: Duration = Duration::from_secs(60);
/// A node may have to sign large zones before it answers a change.
const CHANGE_WAIT: Duration = Duration::from_secs(600);

type Issue = dyn Fn(u32) -> Result<Credentials, Error> + Send + Sync;

/// Talks to the agents of one tree. It renews its own certificate, so it can be kept for good.
#[derive(Clone)]
pub struct Client {
    port: u16,
    issue: Arc<Issue>,
    credentials: Arc<Mutex<Credentials>>,
}

/// One replica of a node.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target<'a> {
    pub(crate) node: &'a str,
    pub(crate) address: IpAddr,
    /// The address to connect from, where the replica checks that.
    pub(crate) source: Option<IpAddr>,
}

impl<'a> Target<'a> {
    pub(crate) fn new(node: &'a str, address: IpAddr) -> Self {
        Self { node, address, source: None }
    }

    fn failed(self, error: CallError) -> Error {
        Error::Call { node: self.node.into(), address: self.address, error }
    }
}

impl Client {
    /// A client that gets its credentials from `issue`, which is given the time.
    pub(crate) fn new(
        port: u16,
        issue: impl Fn(u32) -> Result<Credentials, Error> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let credentials = Arc::new(Mutex::new(issue(Now::real().unix())?));
        Ok(Self { port, issue: Arc::new(issue), credentials })
    }

    pub(crate) fn port(&self) -> u16 {
        self.port
    }

    /// The credentials to use at `now`.
    pub(crate) fn credentials(&self, now: u32) -> Result<Credentials, Error> {
        let mut credentials = self.credentials.lock();
        if credentials.are_due(now) {
            *credentials = (self.issue)(now)?;
        }
        Ok(credentials.clone())
    }

    /// Reads `/status`, `/health` or `/metrics` of the replica of `node` at `address`.
    /// Returns the status code and the body.
    pub async fn page(
        &self,
        node: &str,
        address: IpAddr,
        page: &str,
    ) -> Result<(u16, String), Error> {
        let (status, body) =
            self.send(Target::new(node, address), Method::GET, page, Vec::new()).await?;
        Ok((status, String::from_utf8_lossy(&body).into_owned()))
    }

    /// Has the replica of the resolver `node` at `address` look `eid` up, from empty caches.
    pub async fn trace(
        &self,
        node: &str,
        address: IpAddr,
        mode: Mode,
        eid: Prefix,
    ) -> Result<Trace, Error> {
        let query = form_urlencoded::Serializer::new(String::new())
            .append_pair("mode", &mode.to_string())
            .append_pair("eid", &eid.to_string())
            .finish();
        self.get(Target::new(node, address), &format!("{TRACE}?{query}")).await
    }

    pub(crate) async fn get<T: DeserializeOwned>(
        &self,
        target: Target<'_>,
        path: &str,
    ) -> Result<T, Error> {
        let response = self.send(target, Method::GET, path, Vec::new()).await?;
        decode(response).map_err(|error| target.failed(error))
    }

    pub(crate) async fn call<T: DeserializeOwned>(
        &self,
        target: Target<'_>,
        method: Method,
        path: &str,
        body: &impl Serialize,
    ) -> Result<T, Error> {
        let body = serde_json::to_vec(body).map_err(|error| target.failed(broken(error)))?;
        let response = self.send(target, method, path, body).await?;
        decode(response).map_err(|error| target.failed(error))
    }

    async fn send(
        &self,
        target: Target<'_>,
        method: Method,
        path: &str,
        body: Vec<u8>,
    ) -> Result<(u16, Bytes), Error> {
        let connector = self.credentials(Now::real().unix())?.connector;
        let server = SocketAddr::new(target.address, self.port);
        let wait = if method == Method::GET { READ_WAIT } else { CHANGE_WAIT };
        let request =
            Request::builder().method(method).uri(path).header("host", server.to_string());
        let attempt = async {
            let request = request.body(Full::new(Bytes::from(body))).map_err(broken)?;
            let stream = connect(target.source, server)
                .await
                .map_err(|error| CallError::Unreachable { port: self.port, error })?;
            let handshake = connector.connect(Identity::Node(target.node).server_name(), stream);
            let stream = within(CONNECT_WAIT, handshake).await.map_err(CallError::Tls)?;
            timeout(wait, exchange(stream, request)).await.map_err(broken)?
        };
        attempt.await.map_err(|error| target.failed(error))
    }
}

/// Runs `work`, and makes an error of a wait past `limit`.
pub(crate) async fn within<T>(
    limit: Duration,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    timeout(limit, work).await.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
}

pub(crate) async fn connect(source: Option<IpAddr>, server: SocketAddr) -> io::Result<TcpStream> {
    let socket = if server.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if let Some(source) = source {
        socket.bind(SocketAddr::new(source, 0))?;
    }
    let stream = within(CONNECT_WAIT, socket.connect(server)).await?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

async fn exchange(
    stream: tokio_rustls::client::TlsStream<TcpStream>,
    request: Request<Full<Bytes>>,
) -> Result<(u16, Bytes), CallError> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await.map_err(broken)?;
    let ask = async move {
        let response = sender.send_request(request).await.map_err(broken)?;
        let status = response.status().as_u16();
        let body = Limited::new(response.into_body(), MAX_BODY).collect().await.map_err(broken)?;
        Ok((status, body.to_bytes()))
    };
    // An error of the connection also reaches the request, which reports it.
    let (response, _closed) = tokio::join!(ask, connection);
    response
}

fn decode<T: DeserializeOwned>((status, body): (u16, Bytes)) -> Result<T, CallError> {
    if (200..300).contains(&status) {
        let unreadable = |_| broken("the response cannot be read; is the node of a newer release?");
        return serde_json::from_slice(&body).map_err(unreadable);
    }
    let message = match serde_json::from_slice::<Failure>(&body) {
        Ok(failure) => failure.error.replace(char::is_control, " "),
        Err(_) => format!("HTTP status {status}"),
    };
    Err(CallError::Refused { status, message })
}

fn broken(reason: impl ToString) -> CallError {
    CallError::Broken(reason.to_string())
}
