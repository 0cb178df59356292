//! What one replica said when it was last asked.

use std::net::IpAddr;
use std::sync::Arc;

use lisp_tree_daemon::admin::Query;
use lisp_tree_inspect::status::Status;

use super::metrics::{Metrics, Rates};
use crate::client::{Client, Failure};
use crate::tree::Node;

/// How many items of each list a poll asks for: enough for a node's keys and latest refusals.
const POLLED_ITEMS: usize = 8;

#[derive(Clone, Debug)]
pub(crate) enum Reading {
    /// The first poll has not ended.
    Pending,
    Answered(Arc<Answer>),
    Failed(Failure),
}

#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) status: Status,
    pub(crate) metrics: Metrics,
    /// These take two answers in a row.
    pub(crate) rates: Option<Rates>,
}

impl Reading {
    pub(crate) fn answer(&self) -> Option<&Answer> {
        match self {
            Self::Answered(answer) => Some(answer),
            _ => None,
        }
    }

    /// Asks the replica for the reading that follows this one.
    pub(super) async fn next(&self, client: &Client, node: &Node, replica: IpAddr) -> Self {
        let mut query = Query::default();
        query.limit = POLLED_ITEMS;
        let ask = async {
            let status = client.status(node, replica, &query).await?;
            let metrics = Metrics::parse(&client.page(node, replica, "/metrics").await?);
            let rates = self.answer().and_then(|last| metrics.rates_since(&last.metrics));
            Ok(Arc::new(Answer { status, metrics, rates }))
        };
        ask.await.map_or_else(Self::Failed, Self::Answered)
    }
}
