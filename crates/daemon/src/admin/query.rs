//! What `/status` is asked for.

use serde::{Deserialize, Serialize};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 10_000;

/// The parameters of `/status`. A server ignores the filters that mean nothing to it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Query {
    /// Only the site of this name.
    pub site: Option<String>,
    /// Only what overlaps this EID or prefix, such as `[7]10.1.0.0/16`.
    pub eid: Option<String>,
    /// Only what concerns the router or server at this address.
    pub peer: Option<std::net::IpAddr>,
    /// How many items of each list to skip.
    pub offset: usize,
    /// How many items of each list to show: 100 unless asked, and 10,000 at most.
    pub limit: usize,
}

impl Default for Query {
    fn default() -> Self {
        Self { site: None, eid: None, peer: None, offset: 0, limit: DEFAULT_LIMIT }
    }
}

/// A bounded part of a list.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Page<T> {
    /// The items.
    pub items: Vec<T>,
    /// Whether more follow.
    pub more: bool,
}

impl<T> Default for Page<T> {
    fn default() -> Self {
        Self { items: Vec::new(), more: false }
    }
}

impl Query {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let mut query = Self::default();
        for (key, value) in form_urlencoded::parse(text.as_bytes()) {
            let number = || value.parse().map_err(|_| format!("{key} must be a whole number"));
            match &*key {
                "site" => query.site = Some(value.into_owned()),
                "eid" => query.eid = Some(value.into_owned()),
                "peer" => query.peer = Some(value.parse().or(Err("peer must be an IP address"))?),
                "offset" => query.offset = number()?,
                "limit" => query.limit = number()?,
                _ => return Err("the parameters are site, eid, peer, offset and limit".into()),
            }
        }
        if query.limit > MAX_LIMIT {
            return Err(format!("limit is at most {MAX_LIMIT}; use offset for the rest"));
        }
        Ok(query)
    }

    /// The request target that asks for this.
    pub fn target(&self) -> String {
        let parameters = [
            ("site", self.site.clone()),
            ("eid", self.eid.clone()),
            ("peer", self.peer.map(|peer| peer.to_string())),
            ("offset", Some(self.offset.to_string())),
            ("limit", Some(self.limit.to_string())),
        ];
        let given = parameters.into_iter().filter_map(|(key, value)| Some((key, value?)));
        let text = form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish();
        format!("/status?{text}")
    }

    /// The part of `list` that was asked for. Only that part is given to `show`.
    pub fn page<I: IntoIterator, T>(&self, list: I, show: impl FnMut(I::Item) -> T) -> Page<T> {
        let mut rest = list.into_iter().skip(self.offset);
        let items = rest.by_ref().take(self.limit).map(show).collect();
        Page { items, more: rest.next().is_some() }
    }
}
