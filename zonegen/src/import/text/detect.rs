//! Tells a router's output from a list of rows, by the lines that only it has.

use super::values::is_address;
use crate::import::cells;

/// What a line shows a file to be.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Listing {
    ShowBgp,
    Bgpdump,
    ShowRoute,
    IpRoute,
    /// A router's configuration, which may have LISP sites.
    Configuration,
    /// A format that is not read, by its name.
    Unsupported(&'static str),
}

/// Words that stand in only one format that is not read, and that format.
const UNSUPPORTED: [(&str, &str); 15] = [
    (" destinations, ", "Junos's `show route`"),
    ("*[BGP/", "Junos's `show route`"),
    ("*[Direct/", "Junos's `show route`"),
    ("*[Static/", "Junos's `show route`"),
    (" unicast [", "BIRD's `show route`"),
    ("Destination/Mask", "Huawei's or H3C's `display ip routing-table`"),
    ("DST-ADDRESS", "MikroTik's `/ip route print`"),
    ("dst-address=", "MikroTik's `/ip route print`"),
    ("Dest Prefix[Flags]", "Nokia's `show router route-table`"),
    ("Network Destination", "Windows' `route print`"),
    ("Kernel IP routing table", "`route -n` or `netstat -r`"),
    ("Netif", "BSD's `netstat -r`"),
    ("lpref", "OpenBGPD's `bgpctl show rib`"),
    ("LISP Site Registration Information", "Cisco's `show lisp site`, which lacks the keys"),
    ("BGP routing table entry for", "`show ip bgp` for single prefixes"),
];
/// How the lines at the top of `show ip route` start, on IOS, NX-OS, EOS, ASA and FRR.
const ROUTE_HEADINGS: [&str; 6] = [
    "Gateway of last resort",
    "Codes: ",
    "Routing Table: ",
    "IP Route Table for",
    "IPv6 Routing Table",
    "VRF: ",
];
/// The kinds of route that Linux writes before the prefix.
pub(super) const ROUTE_TYPES: [&str; 9] = [
    "unicast",
    "blackhole",
    "unreachable",
    "prohibit",
    "throw",
    "local",
    "broadcast",
    "multicast",
    "anycast",
];

pub(super) fn listing(line: &str) -> Option<Listing> {
    let text = line.trim_matches(cells::is_padding);
    // MikroTik's header starts with `#`, for the number of each route.
    if text.starts_with(['#', ';', '%']) && !text.contains("DST-ADDRESS") {
        return None;
    }
    let words: Vec<_> = text.split_whitespace().collect();
    if let Some(name) = unsupported(text, &words) {
        Some(Listing::Unsupported(name))
    } else if is_bgpdump(text) {
        Some(Listing::Bgpdump)
    } else if is_show_bgp(text, &words) {
        Some(Listing::ShowBgp)
    } else if is_ip_route(&words) {
        Some(Listing::IpRoute)
    } else if is_show_route(text, &words) {
        Some(Listing::ShowRoute)
    } else {
        is_configuration(&words).then_some(Listing::Configuration)
    }
}

fn unsupported(text: &str, words: &[&str]) -> Option<&'static str> {
    match words {
        ["{" | "[", ..] => Some("JSON"),
        _ if text.starts_with("{\"") || text.starts_with("[{") => Some("JSON"),
        ["route:" | "route6:" | "inetnum:" | "inet6num:", _, ..] => {
            Some("RPSL, the format of whois")
        }
        ["BIRD", .., "ready."] | [_, "via", _, "on", ..] => Some("BIRD's `show route`"),
        _ => UNSUPPORTED.iter().find(|(sign, _)| text.contains(sign)).map(|&(_, name)| name),
    }
}

fn is_bgpdump(text: &str) -> bool {
    let kind = cells::words(text).next().unwrap_or_default();
    kind.starts_with("TABLE_DUMP") || kind.starts_with("BGP4MP")
}

pub(super) fn is_bgp_header(words: &[&str]) -> bool {
    words.contains(&"Network")
        && words.iter().any(|word| word.starts_with("Next"))
        && words.last().is_some_and(|last| last.starts_with("Path"))
}

fn is_show_bgp(text: &str, words: &[&str]) -> bool {
    let is_best_path = text.starts_with("*>") && matches!(words, [.., "i" | "e" | "?"]);
    text.starts_with("BGP table version") || is_bgp_header(words) || is_best_path
}

fn is_ip_route(words: &[&str]) -> bool {
    match words {
        [to, "via" | "dev" | "proto" | "nhid" | "from", _, ..] => {
            *to == "default" || is_address(to)
        }
        [kind, to, ..] => ROUTE_TYPES.contains(kind) && is_address(to),
        _ => false,
    }
}

fn is_show_route(text: &str, words: &[&str]) -> bool {
    let is_distance =
        |word: &str| word.starts_with('[') && word.contains('/') && word.contains(']');
    let has_route = words.windows(2).any(|pair| is_address(pair[0]) && is_distance(pair[1]));
    let signs = ["subnetted, ", "is directly connected", "ubest/mbest"];
    has_route
        || ROUTE_HEADINGS.iter().any(|heading| text.starts_with(heading))
        || signs.iter().any(|sign| text.contains(sign))
}

fn is_configuration(words: &[&str]) -> bool {
    matches!(
        words,
        ["router", "lisp" | "bgp" | "ospf", ..]
            | ["lisp", "site", _]
            | ["Building", "configuration..."]
            | ["Current", "configuration" | "configuration:", ..]
            | ["authentication-key" | "eid-prefix" | "eid-record", _, ..]
    )
}
