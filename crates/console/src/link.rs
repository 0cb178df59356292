//! The addresses of the console's pages.

use std::fmt;

/// The longest search. An EID, a site's name or an address is far shorter.
const MAX_SEARCH: usize = 256;
/// With this many pages, a list's offset is still far from overflowing.
const MAX_PAGE: usize = 1_000_000;

/// One page. It displays as its path and query.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    Home,
    /// Every problem, where the home page has only the first of each kind.
    Problems {
        page: usize,
    },
    Node(NodeLink),
    Search(String),
}

/// One node. Its two lists are paged apart, and counted from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct NodeLink {
    pub(crate) name: String,
    /// The page of its children.
    pub(crate) page: usize,
    /// The page of its sites, zones or referrals.
    pub(crate) rows: usize,
}

/// What is wrong with a page's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum BadLink {
    #[error("a search has at most {MAX_SEARCH} bytes")]
    LongSearch,
    #[error("a page is a number from 1 to {MAX_PAGE}")]
    PageNumber,
}

impl Link {
    pub(crate) fn node(name: &str) -> Self {
        Self::Node(NodeLink { name: name.to_owned(), page: 1, rows: 1 })
    }

    pub(crate) fn search(text: impl ToString) -> Self {
        Self::Search(text.to_string())
    }

    pub(crate) fn parse(query: &str) -> Result<Self, BadLink> {
        let parameter = |name: &str| {
            let found = form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name);
            found.map(|(_, value)| value.trim().to_owned())
        };
        let page_number = |name: &str| match parameter(name).map(|text| text.parse()) {
            None => Ok(1),
            Some(Ok(number @ 1..=MAX_PAGE)) => Ok(number),
            Some(_) => Err(BadLink::PageNumber),
        };
        if let Some(text) = parameter("q").filter(|text| !text.is_empty()) {
            let is_short = text.len() <= MAX_SEARCH;
            return is_short.then_some(Self::Search(text)).ok_or(BadLink::LongSearch);
        }
        if let Some(name) = parameter("node") {
            let page = page_number("page")?;
            let rows = page_number("rows")?;
            return Ok(Self::Node(NodeLink { name, page, rows }));
        }
        if parameter("problems").is_some() {
            return Ok(Self::Problems { page: page_number("problems")? });
        }
        Ok(Self::Home)
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut query = form_urlencoded::Serializer::new(String::new());
        match self {
            Self::Home => return f.write_str("/"),
            Self::Problems { page } => _ = query.append_pair("problems", &page.to_string()),
            Self::Search(text) => _ = query.append_pair("q", text),
            Self::Node(NodeLink { name, page, rows }) => {
                query.append_pair("node", name);
                for (key, &number) in [("page", page), ("rows", rows)] {
                    if number > 1 {
                        query.append_pair(key, &number.to_string());
                    }
                }
            }
        }
        write!(f, "/?{}", query.finish())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_link_leads_to_its_own_page() {
        let awkward = "a&q=b #<c>+[7]é";
        let node = Link::Node(NodeLink { name: awkward.into(), page: 2, rows: 3 });
        for link in [Link::Home, Link::Problems { page: 4 }, Link::search(awkward), node] {
            let text = link.to_string();
            assert_eq!(Link::parse(text.trim_start_matches(['/', '?'])), Ok(link));
        }
    }

    #[test]
    fn a_bad_link_is_refused_by_name() {
        assert_eq!(Link::parse("q=+"), Ok(Link::Home));
        assert_eq!(Link::parse(&format!("q={}", "x".repeat(257))), Err(BadLink::LongSearch));
        for query in ["node=a&page=0", "node=a&rows=-1", "problems=99999999999999999999"] {
            assert_eq!(Link::parse(query), Err(BadLink::PageNumber), "{query}");
        }
    }
}
