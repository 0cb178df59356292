//! One server's part of the tree, from which its zones and its DDT referrals come.

use std::net::IpAddr;

use dns_wire::Name;
use lisp_wire::{Prefix, ReferralKind, sec};

use crate::layout::{Delegation, Holder, HoldingsError, Layout, Location};
use crate::names::{Node, Origin};
use crate::prefix_map::PrefixMap;
use crate::site::{Mapping, Site};
use crate::zone::{AnswerOptions, Zone};

/// One server's part of the tree: the prefixes that it holds, and the others' that border them.
#[derive(Clone, Debug)]
pub struct Holdings {
    layout: Layout,
    options: AnswerOptions,
}

impl Holdings {
    /// The server at `replicas` that holds `prefixes`. It is the root if one of them is a /0.
    ///
    /// `delegations` must list each prefix of another server that lies directly inside one of
    /// `prefixes`, or whose nodes are cuts in this server's zones. Further ones do no harm.
    ///
    /// One of `prefixes` that is delegated to `replicas` gets zones of its own, even where it lies
    /// inside another. A parent can then refer to the server for either.
    pub fn new(
        origin: Origin,
        replicas: Vec<IpAddr>,
        prefixes: &[Prefix],
        delegations: Vec<Delegation>,
    ) -> Result<Self, HoldingsError> {
        let layout = Layout::new(origin, replicas, prefixes, delegations)?;
        Ok(Self { layout, options: AnswerOptions::default() })
    }

    /// Makes answers list about `threshold` of a registered prefix's holes, with `holes=`.
    pub fn listing_holes(mut self, threshold: u8) -> Self {
        self.options.hole_threshold = threshold;
        self
    }

    /// Makes answers list every hole of a registered prefix, those inside other holes too, if
    /// `wanted` and if there are at most `max_holes`. A threshold above 0 takes precedence.
    #[doc(hidden)]
    pub fn listing_all_holes(mut self, wanted: bool) -> Self {
        self.options.lists_all_holes = wanted;
        self
    }

    /// Makes answers name the server's addresses, with `ms=`, if `wanted`.
    pub fn listing_replicas(mut self, wanted: bool) -> Self {
        self.options.lists_replicas = wanted;
        self
    }

    /// Makes answers that name the server's addresses give its LISP-SEC key too, with `wrap=`, and
    /// mark the sites that use LISP-SEC. Only signed zones should: anyone could replace it in others.
    #[doc(hidden)]
    pub fn publishing_key(mut self, key: Option<sec::PublicKey>) -> Self {
        self.options.wrapping_key = key;
        self
    }

    /// The name at the top of the tree.
    pub fn origin(&self) -> &Origin {
        self.layout.origin()
    }

    /// The server's own addresses.
    pub fn replicas(&self) -> &[IpAddr] {
        self.layout.replicas()
    }

    /// Every prefix that the server knows the holder of.
    pub fn held(&self) -> &PrefixMap<Holder> {
        self.layout.held()
    }

    /// How many prefixes the server holds itself.
    pub fn own_count(&self) -> usize {
        self.layout.own_count()
    }

    /// Whether the server has the zone at the origin.
    pub fn is_root(&self) -> bool {
        self.layout.is_root()
    }

    /// The apex of each of the server's zones.
    pub fn apexes(&self) -> impl Iterator<Item = Node> {
        let own = self.held().iter().filter_map(|(prefix, holder)| match *holder {
            Holder::Own(index) => Some((prefix, index)),
            Holder::Other(_) => None,
        });
        let apexes = own.flat_map(move |(prefix, index)| {
            Node::covered_by(prefix).map(Node::Prefix).filter(move |&node| {
                self.locate(node).is_some_and(|at| at.apex == node && at.held == Some(index))
            })
        });
        self.is_root().then_some(Node::Origin).into_iter().chain(apexes)
    }

    /// The zone that answers for `node`, if the server has one.
    pub fn locate(&self, node: Node) -> Option<Location> {
        self.layout.locate(node)
    }

    /// The node at `name`, if the server delegates it to itself.
    #[doc(hidden)]
    #[inline]
    pub fn own_cut(&self, name: &Name) -> Option<Node> {
        if !self.layout.has_own_cuts() {
            return None;
        }
        let node = self.origin().node(name)?;
        self.layout.own_cut(node.prefix()?).map(|_| node)
    }

    /// Looks `address` up among the held prefixes and `sites`, unless another server holds it.
    pub fn mapping<'a, S>(
        &self,
        sites: &'a PrefixMap<S>,
        address: Prefix,
    ) -> Option<Mapping<'a, S>> {
        self.layout.mapping(sites, address)
    }

    /// The zone at `apex`, which is one of [`apexes`](Self::apexes).
    pub fn zone<'a, S>(&'a self, sites: &'a PrefixMap<S>, apex: Node) -> Zone<'a, S> {
        Zone::new(&self.layout, &self.options, sites, apex)
    }

    /// What to tell a DDT client about `address` (RFC 8111 sections 7.1 and 7.2): the kind of
    /// referral, its prefix and its servers. After [`ReferralKind::Ack`] the request must also be
    /// answered or passed to an ETR.
    ///
    /// An acknowledgement names the scope, so that a client can hold the ETR's reply to it.
    pub fn ddt_referral<S: Site>(
        &self,
        sites: &PrefixMap<S>,
        address: Prefix,
    ) -> (ReferralKind, Prefix, &[IpAddr]) {
        let replicas = self.replicas();
        if let Some(Mapping { site, scope }) = self.mapping(sites, address) {
            return match site {
                None => (ReferralKind::Hole, scope, &[]),
                Some((_, site)) if site.etrs(replicas).is_empty() => {
                    (ReferralKind::NotRegistered, scope, replicas)
                }
                Some(_) => (ReferralKind::Ack, scope, replicas),
            };
        }
        // As in DNS, the referral is to the prefix directly inside the server's own.
        let mut referral = (ReferralKind::NotAuthoritative, address, &[][..]);
        let mut is_inside_own = false;
        for (prefix, &holder) in self.held().covering(address) {
            if let Holder::Other(index) = holder
                && is_inside_own
            {
                let child = self.layout.delegation(index);
                let kind =
                    if child.map_server { ReferralKind::MapServer } else { ReferralKind::Node };
                referral = (kind, prefix, &child.addresses);
            }
            is_inside_own = matches!(holder, Holder::Own(_));
        }
        referral
    }
}
