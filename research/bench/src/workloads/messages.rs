//! What one message costs a Map-Server and a Map-Resolver, against the floor.

use anyhow::Result;
use lisp_wire::Algorithm;

use super::Bench;
use crate::client::Exchange;
use crate::contest::{Entrant, measure};
use crate::process::Family;
use crate::results::Row;
use crate::stage::{Manner, Sites};

/// About as in the evaluation of OpenLISP's control plane.
pub(super) const PREFIXES_PER_SITE: usize = 50;

impl Bench<'_> {
    pub(super) fn sites(&mut self, sign: bool) -> Result<Sites> {
        let size = (self.options.prefixes / PREFIXES_PER_SITE, self.options.prefixes);
        Sites::start(&self.options.program, &mut self.client, 100, size, sign)
    }

    pub(super) fn map_server(&mut self) -> Result<()> {
        let sites = self.sites(true)?;
        let (server, address) = ([sites.stage.map_server.family()], sites.stage.address);
        let sha1 = Manner { algorithm: Algorithm::HmacSha1, ..Manner::PROXIED };
        // A record is signed when it is first asked for.
        self.client.run((0..sites.bindings.len()).map(|index| sites.query(index)))?;

        let row = ("map-server.proxy-reply", "Map-Server: proxy reply");
        self.against_floor(row, 1.3, &sites, &server, |index| sites.lookup(address, index))?;
        let row = ("map-server.answer", "Map-Server: signed answer");
        self.against_floor(row, 1.5, &sites, &server, |index| sites.query(index))?;
        let row = ("map-server.refresh", "Map-Server: refresh, HMAC-SHA-256");
        self.against_floor(row, 1.6, &sites, &server, |index| {
            sites.register(index, Manner::PROXIED)
        })?;
        let row = ("map-server.refresh-sha1", "Map-Server: refresh, HMAC-SHA-1");
        self.against_floor(row, 1.6, &sites, &server, |index| sites.register(index, sha1))
    }

    pub(super) fn resolver(&mut self) -> Result<()> {
        for (row, sign, target) in [
            (("resolver.lookup", "Map-Resolver: warm look-up"), false, 4.0),
            (("resolver.validated", "Map-Resolver: the same, validated"), true, 4.5),
        ] {
            let sites = self.sites(sign)?;
            let (address, resolver, _root) =
                sites.stage.start_resolver(&self.options.program, false)?;
            let lookup = |index| sites.lookup(address, index);
            self.client.run((0..sites.bindings.len()).map(lookup))?;
            let servers = [resolver.family(), sites.stage.map_server.family()];
            self.against_floor(row, target, &sites, &servers, lookup)?;
        }
        Ok(())
    }

    /// Measures the first of `servers`, with an `exchange` about one random prefix after another.
    fn against_floor(
        &mut self,
        row: (&str, &str),
        target: f64,
        sites: &Sites,
        servers: &[Family],
        exchange: impl Fn(usize) -> Exchange,
    ) -> Result<()> {
        let load = || sites.draws().map(&exchange);
        let entrants =
            vec![Entrant::new("lisp-tree", servers[0].clone(), load()), self.floor(load())];
        let costs = measure(&mut self.client, entrants, &servers[1..], self.options.messages)?;
        self.results.rows.push(Row::new(row, "µs", costs, Some(target)));
        Ok(())
    }
}
