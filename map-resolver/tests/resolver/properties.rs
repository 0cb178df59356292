//! Random nested trees of real Map-Servers, against brute force.

use std::net::IpAddr;

use lisp_tree_node::Route;
use lisp_wire::{
    Algorithm, Authentication, CONTROL_PORT, Key, LocatorSet, Record, Registration,
    RegistrationKind,
};
use map_server::{MapServer, Site};
use rand::RngExt;

use crate::plan::{Plan, Random, etr, replicas};
use crate::world::{World, config};
use crate::{MODES, SECOND};

impl World {
    /// Replaces `server` with a Map-Server, at which nothing is registered yet.
    pub(crate) fn use_map_server(
        &mut self,
        server: usize,
        adjust: impl Fn(&mut map_server::Config),
    ) {
        let plan = &self.plan;
        let folder = tempfile::tempdir().unwrap();
        let held = plan.servers[server].held.clone();
        let mut config = map_server::Config::new("server", replicas(server), held);
        config.delegations = plan.delegations(server);
        config.allow_recursion = vec!["0.0.0.0/0".parse().unwrap()];
        for (site, _) in plan.sites_of(server).iter() {
            config.sites.push(Site::new(site.to_string(), vec![site], Key::new("key")));
        }
        for pem in &plan.servers[server].keys {
            std::fs::write(folder.path().join("key.pem"), pem).unwrap();
            config.keys = Some(folder.path().into());
        }
        adjust(&mut config);
        self.network.add(&replicas(server), MapServer::node(&config, self.network.now()).unwrap());
    }

    /// Makes every server a Map-Server, and registers the sites that the plan says are registered.
    pub(crate) fn go_live(
        &mut self,
        proxied: impl Fn(usize) -> bool,
        adjust: impl Fn(&mut map_server::Config),
    ) {
        for server in 0..self.plan.servers.len() {
            self.use_map_server(server, &adjust);
        }
        for site in 0..self.plan.sites.len() {
            if self.plan.sites[site].1 {
                self.register(site, proxied(site));
            }
        }
    }

    fn register(&mut self, site: usize, proxy_reply: bool) {
        self.register_at(site, &[etr(site)], proxy_reply);
    }

    /// Has the ETR of `site` register it with `locators`.
    pub(crate) fn register_at(&mut self, site: usize, locators: &[IpAddr], proxy_reply: bool) {
        let prefix = self.plan.sites[site].0;
        let set = LocatorSet::of_ips(locators);
        let records = [Record::new(prefix, 60, set.as_locators())].into_iter().collect();
        let mut register = Registration::new(RegistrationKind::Register, 1, records);
        register.proxy_reply = proxy_reply;
        let mut bytes = Vec::new();
        register.encode(&Key::new("key"), Authentication::new(Algorithm::HmacSha1), &mut bytes);
        let ends = [etr(site), replicas(self.plan.holder(prefix))[0]];
        let [from, to] = ends.map(|address| (address, CONTROL_PORT).into());
        self.network.send(Route::udp(from, to), bytes);
        self.network.run_for(SECOND / 50);
    }
}

#[test]
fn every_answer_is_the_longest_match_as_sites_register_and_expire() {
    for seed in 0..80 {
        let mut random = Random::new(seed);
        let plan = Plan::random(&mut random, seed / 2 % 2 == 1);
        let mut world = World::new(plan, &config(MODES[seed as usize % 2]));
        for server in 0..world.plan.servers.len() {
            world.use_map_server(server, |_| ());
        }
        for _ in 0..3 {
            for site in 0..world.plan.sites.len() {
                world.plan.sites[site].1 = random.rng.random_ratio(2, 3);
                if world.plan.sites[site].1 {
                    world.register(site, random.rng.random());
                }
            }
            for _ in 0..15 {
                world.expect_right(&random.address().to_string());
            }
            world.network.run_for(200 * SECOND);
        }
    }
}
