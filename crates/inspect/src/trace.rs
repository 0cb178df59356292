//! One look-up from empty caches, as rows that a managed resolver can send to the console.

use std::net::IpAddr;
use std::time::Duration;

use lisp_wire::Prefix;
use map_resolver::{Config, Event, MapResolver, Mode, Outcome, Resolution, Response, Step};
use serde::{Deserialize, Serialize};

use crate::error::Error;

/// A finished look-up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trace {
    /// What happened, in order.
    pub hops: Vec<Hop>,
    /// What an ITR would be told, in words.
    pub outcome: String,
    /// Whether an ITR would get no reply.
    pub failed: bool,
    /// How far the outcome was authenticated, in words.
    pub authenticated: String,
    /// How long it took.
    pub elapsed_ms: f64,
}

/// One exchange with a server, or one decision of the resolver.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hop {
    /// When it ended, since the look-up began.
    pub at_ms: f64,
    /// Whom the resolver asked.
    pub server: Option<IpAddr>,
    /// What the resolver asked for.
    pub question: String,
    /// What came of it.
    pub answer: String,
    /// How long the resolver waited.
    pub round_trip_ms: Option<f64>,
    /// Whether DNSSEC vouches for the answer. A referral is checked with its child's keys.
    pub validated: Option<bool>,
}

impl Trace {
    /// Looks `eid` up in `mode`, with a new resolver that has the other settings of `config`.
    pub async fn run(config: &Config, mode: Mode, eid: Prefix) -> Result<Self, Error> {
        let mut config = config.clone();
        config.mode = mode;
        config.threads = 1;
        if mode == Mode::Iterative {
            config.upstreams.clear();
        }
        let resolver = MapResolver::embed(&config).await.map_err(Error::new)?;
        let resolution = resolver.trace_reply(eid).await;
        resolver.stop().await;
        Ok(Self::of(&resolution))
    }

    fn of(resolution: &Resolution) -> Self {
        let authenticated = match &resolution.outcome {
            Outcome::Mapping(mapping) => mapping.authentication.to_string(),
            Outcome::Negative(negative) if negative.secure => "the whole answer, by DNSSEC".into(),
            _ => "nothing".into(),
        };
        Self {
            hops: resolution.steps.iter().map(Hop::of).collect(),
            outcome: reply_in_words(resolution),
            failed: matches!(resolution.outcome, Outcome::Failed(_)),
            authenticated,
            elapsed_ms: milliseconds(resolution.elapsed),
        }
    }
}

/// What an ITR would be sent. For a site with holes, the outcome has only the part around the EID.
pub fn reply_in_words(resolution: &Resolution) -> String {
    let whole = resolution.steps.iter().find_map(|step| match &step.event {
        Event::WholeReply { reply, .. } => Some(reply.clone()),
        _ => None,
    });
    whole.unwrap_or_else(|| resolution.outcome.to_string())
}

impl Hop {
    fn of(step: &Step) -> Self {
        let mut hop = Self {
            at_ms: milliseconds(step.at),
            server: None,
            question: String::new(),
            answer: step.event.to_string(),
            round_trip_ms: None,
            validated: None,
        };
        match &step.event {
            Event::Query { server, name, rtype, round_trip, response, .. } => {
                hop.server = Some(server.ip());
                hop.question = format!("{rtype} {name}");
                hop.round_trip_ms = Some(milliseconds(*round_trip));
                hop.set_response(response);
            }
            Event::Request { etr, round_trip, records, .. } => {
                hop.server = Some(*etr);
                hop.question = "Map-Request".into();
                hop.round_trip_ms = Some(milliseconds(*round_trip));
                hop.answer = match records {
                    Some(records) => format!("Map-Reply for {}", list(records)),
                    None => "no reply".into(),
                };
            }
            Event::Ddt { server, round_trip, referral, .. } => {
                hop.server = Some(*server);
                hop.question = "DDT Map-Request".into();
                hop.round_trip_ms = Some(milliseconds(*round_trip));
                hop.answer = referral.as_deref().unwrap_or("no referral").into();
            }
            _ => {}
        }
        hop
    }

    fn set_response(&mut self, response: &Response) {
        match response {
            Response::Answer { records, secure, .. } => {
                self.answer = list(records);
                self.validated = Some(*secure);
            }
            Response::Rejected { .. } => {
                self.answer = response.to_string();
                self.validated = Some(false);
            }
            _ => self.answer = response.to_string(),
        }
    }
}

fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1000.0
}

fn list(items: &[impl ToString]) -> String {
    let items: Vec<_> = items.iter().map(ToString::to_string).collect();
    if items.is_empty() { "no records".into() } else { items.join(", ") }
}
