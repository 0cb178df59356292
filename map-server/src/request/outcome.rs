//! What becomes of a Map-Request.

use std::net::IpAddr;

use crate::drops::Dropped;

/// How a Map-Request that is not dropped is answered.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Outcome {
    ProxyReply,
    NegativeReply,
    /// The request goes on to `etr`, from the server's address `source`.
    Forwarded {
        source: IpAddr,
        etr: IpAddr,
    },
    /// A Map-Referral is the whole answer.
    Referral,
    /// A Map-Notify will follow.
    Subscribed,
}

/// The values of the metric's label `outcome`, in the order of [`OutcomeCounts`].
const LABELS: [&str; 6] =
    ["proxy-reply", "negative-reply", "forwarded", "referral", "subscribed", "dropped"];

/// How many Map-Requests have had each outcome.
#[derive(Default)]
pub(crate) struct OutcomeCounts([u64; LABELS.len()]);

impl OutcomeCounts {
    pub(crate) fn count(&mut self, result: &Result<Outcome, Dropped>) {
        let index = match result {
            Ok(Outcome::ProxyReply) => 0,
            Ok(Outcome::NegativeReply) => 1,
            Ok(Outcome::Forwarded { .. }) => 2,
            Ok(Outcome::Referral) => 3,
            Ok(Outcome::Subscribed) => 4,
            Err(_) => 5,
        };
        self.0[index] += 1;
    }

    /// Each outcome's label and count.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        LABELS.into_iter().zip(self.0)
    }
}
