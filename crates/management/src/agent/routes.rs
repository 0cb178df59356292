//! Who may ask for what. A request is authorised before its body is read.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};
use rustls::pki_types::CertificateDer;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::board::Outcome;
use super::context::Context;
use super::rejection::Rejection;
use super::{orders, replicas, sites, trace};
use crate::api::{self, Failure, Order};
use crate::spec::Spec;
use crate::tls::Identity;

/// The largest site, or name of a lock's holder.
const MAX_SMALL_BODY: usize = 1 << 20;
const BODY_WAIT: Duration = Duration::from_secs(120);
/// How much of a request's path, or of a reason, goes into the audit log.
const MAX_AUDIT_TEXT: usize = 300;

type Reply = Response<Full<Bytes>>;

/// The other end of a connection.
#[derive(Clone, Debug)]
pub(super) struct Peer {
    address: IpAddr,
    caller: Caller,
}

#[derive(Clone, Debug)]
enum Caller {
    Operator,
    /// Another replica of this node.
    Replica,
    SiteClient(String),
    /// Its certificate is of this tree, and gives it no rights here: another node's, for one.
    Other,
}

impl Peer {
    pub(super) fn identify(certificate: &CertificateDer<'_>, address: IpAddr, spec: &Spec) -> Self {
        let is_client = |client: &&String| {
            Identity::SiteClient { client, map_server: &spec.name }.is_named_by(certificate)
        };
        // A replica that has left the plan still has its certificate, so the address counts too.
        let is_replica =
            spec.replicas.contains(&address) && Identity::Node(&spec.name).is_named_by(certificate);
        let caller = if Identity::Operator.is_named_by(certificate) {
            Caller::Operator
        } else if is_replica {
            Caller::Replica
        } else {
            spec.site_clients
                .iter()
                .find(is_client)
                .cloned()
                .map_or(Caller::Other, Caller::SiteClient)
        };
        Self { address, caller }
    }

    fn name(&self) -> String {
        match &self.caller {
            Caller::Operator => "operator".into(),
            Caller::Replica => "replica".into(),
            Caller::SiteClient(client) => format!("client {client}"),
            Caller::Other => "another certificate of the tree".into(),
        }
    }
}

pub(super) async fn respond(
    context: Arc<Context>,
    peer: Peer,
    request: Request<Incoming>,
) -> Reply {
    let is_read = request.method() == Method::GET;
    let mut what = format!("{} {}", request.method(), request.uri().path());
    let result = route(&context, &peer, request, &mut what).await;

    let (outcome, verdict) = match &result {
        Ok(_) => (Outcome::Done, "done"),
        Err(rejection) if rejection.status == StatusCode::FORBIDDEN => {
            (Outcome::Forbidden, "forbidden")
        }
        // The reason may quote the body, which may hold a secret.
        Err(rejection) if rejection.status == StatusCode::BAD_REQUEST => {
            (Outcome::Failed, "malformed")
        }
        Err(rejection) => (Outcome::Failed, &*rejection.message),
    };
    context.board.count(outcome);
    if !is_read || outcome == Outcome::Forbidden {
        let what = format!("{what:.MAX_AUDIT_TEXT$}");
        context.audit(
            &peer.name(),
            Some(peer.address),
            &what,
            &format!("{verdict:.MAX_AUDIT_TEXT$}"),
        );
    }
    result.unwrap_or_else(|Rejection { status, message }| json(status, &Failure { error: message }))
}

/// Carries `request` out, and adds to `what` the details that belong in the audit log.
async fn route(
    context: &Context,
    peer: &Peer,
    request: Request<Incoming>,
    what: &mut String,
) -> Result<Reply, Rejection> {
    let (head, body) = request.into_parts();
    let path = head.uri.path();
    let site = path.strip_prefix(api::SITES).and_then(|rest| rest.strip_prefix('/'));
    match (&peer.caller, &head.method, path, site) {
        (Caller::Operator, &Method::GET, "/status" | "/health" | "/metrics", _) => {
            page(context, &head.uri.to_string()).await
        }
        (Caller::Operator, &Method::GET, api::NODE, _) => Ok(ok(&orders::report(context).await)),
        (Caller::Operator, &Method::GET, api::TRACE, _) => {
            Ok(ok(&trace::run(context, head.uri.query().unwrap_or_default()).await?))
        }
        (Caller::Operator, &Method::POST, api::NODE, _) => {
            let order: Order = read(body, api::MAX_BODY).await?;
            *what = orders::describe(&order);
            Ok(ok(&orders::carry_out(context, order).await?))
        }
        (Caller::Operator, &Method::PUT, api::LOCK, _) => {
            let holder: String = read(body, MAX_SMALL_BODY).await?;
            *what = format!("lock for {holder}");
            context.lock.lock().acquire(&holder, Instant::now()).map_err(Rejection::conflict)?;
            Ok(ok(&()))
        }
        (Caller::Operator, &Method::DELETE, api::LOCK, _) => {
            let holder: String = read(body, MAX_SMALL_BODY).await?;
            *what = format!("unlock for {holder}");
            context.lock.lock().release(&holder);
            context.wake();
            Ok(ok(&()))
        }
        (Caller::Operator, &Method::POST, api::EXPORT, _) => {
            Ok(ok(&orders::export(context, read(body, api::MAX_BODY).await?).await))
        }

        (Caller::Replica, &Method::GET, api::REPLICA, _) => Ok(ok(&replicas::shared(context))),
        (Caller::Replica, &Method::GET, api::REPLICA_SITES, _) => {
            Ok(ok(&context.board.state().sites))
        }
        (Caller::Replica, &Method::POST, api::REPLICA_SITES, _) => {
            replicas::merge_sites(context, read(body, api::MAX_BODY).await?).await?;
            Ok(ok(&()))
        }

        (Caller::SiteClient(_), &Method::GET, api::SITES, _) => Ok(ok(&sites::list(context))),
        (Caller::SiteClient(_), &Method::GET, _, Some(name)) => Ok(ok(&sites::get(context, name)?)),
        (Caller::SiteClient(_), &Method::PUT, _, Some(name)) => {
            let (status, changed) =
                sites::put(context, name, read(body, MAX_SMALL_BODY).await?).await?;
            Ok(json(status, &changed))
        }
        (Caller::SiteClient(_), &Method::DELETE, _, Some(name)) => {
            Ok(ok(&sites::remove(context, name).await?))
        }
        (Caller::SiteClient(client), &Method::POST, api::CERTIFICATE, _) => Ok(reply(
            StatusCode::OK,
            "application/x-pem-file",
            sites::renew_certificate(context, client)?,
        )),

        _ => Err(Rejection::new(
            StatusCode::FORBIDDEN,
            "this certificate does not allow this request here",
        )),
    }
}

async fn page(context: &Context, target: &str) -> Result<Reply, Rejection> {
    let endpoint = context.node.lock().await.endpoint();
    let retired = || Rejection::new(StatusCode::SERVICE_UNAVAILABLE, "the node is retired");
    let (status, text) = endpoint.ok_or_else(retired)?.get(target).await;
    let status = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    Ok(reply(status, "text/plain; charset=utf-8", text))
}

async fn read<T: DeserializeOwned>(body: Incoming, limit: usize) -> Result<T, Rejection> {
    let collected = tokio::time::timeout(BODY_WAIT, Limited::new(body, limit).collect()).await;
    match collected {
        Ok(Ok(body)) => serde_json::from_slice(&body.to_bytes()).map_err(Rejection::bad_request),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(Rejection::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the body has more than {limit} bytes"),
        )),
        Ok(Err(error)) => Err(Rejection::bad_request(error)),
        Err(_) => {
            Err(Rejection::new(StatusCode::REQUEST_TIMEOUT, "the body did not arrive in time"))
        }
    }
}

fn ok(body: &impl Serialize) -> Reply {
    json(StatusCode::OK, body)
}

fn json(status: StatusCode, body: &impl Serialize) -> Reply {
    let text = serde_json::to_string(body).expect("the API's types have only text as keys");
    reply(status, "application/json", text + "\n")
}

fn reply(status: StatusCode, content_type: &'static str, body: String) -> Reply {
    let mut response = Response::new(Full::new(Bytes::from(body)));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}
