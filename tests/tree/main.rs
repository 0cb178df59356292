//! Whole trees on real sockets. Each test has a range 127.N.0.0/16 of its own, with N from 10 to 49.

#[cfg(target_os = "linux")]
mod bench;
mod changes;
mod commands;
mod compare;
mod console;
mod examples;
mod lookups;
mod process;
mod real_table;
mod router;
mod sim;
mod vectors;

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use lisp_tree_daemon::Network;
use lisp_tree_lab::{Itr, Record, Tree};
use zonegen::{Plan, WriteOptions};

const EXAMPLE: &str = include_str!("../../zones/plan.toml");

/// A test's share of loopback. Tests write 127.0.x.y, and this moves it there.
#[derive(Clone, Copy)]
struct Net(u8);

impl Net {
    fn text(self, text: &str) -> String {
        text.replace("127.0.", &format!("127.{}.", self.0))
    }

    fn ip(self, address: &str) -> IpAddr {
        self.text(address).parse().unwrap()
    }

    fn plan(self, text: &str) -> Plan {
        Plan::parse("plan.toml", &self.text(text)).unwrap()
    }

    async fn tree(self, plan: &str, sign: bool) -> Tree {
        Tree::from_plan(&self.plan(plan), &options(sign), Network::default()).await.unwrap()
    }

    /// The iterative resolver and the recursive one.
    fn resolvers(self) -> [IpAddr; 2] {
        ["127.0.5.1", "127.0.5.2"].map(|address| self.ip(address))
    }

    /// What `resolver` says of `eid`: the prefix, then its locators or how long it is negative.
    async fn ask(self, resolver: IpAddr, eid: &str) -> String {
        let mut itr = Itr::new(resolver, None).await.unwrap();
        let reply = itr.lookup(eid.parse().unwrap()).await.unwrap_or_else(|e| panic!("{eid}: {e}"));
        self.brief(reply.best().unwrap())
    }

    fn brief(self, record: &Record) -> String {
        let locators: Vec<_> =
            record.locators.iter().map(|locator| locator.address.as_str()).collect();
        let locators = locators.join(",").replace(&self.text("127.0."), "127.0.");
        match locators.is_empty() {
            true => format!("{} {} {}", record.prefix, record.action, record.ttl_minutes),
            false => format!("{} {locators}", record.prefix),
        }
    }

    /// Asks in both modes.
    async fn expect(self, eid: &str, expected: &str) {
        for resolver in self.resolvers() {
            assert_eq!(self.ask(resolver, eid).await, expected, "{eid} at {resolver}");
        }
    }
}

fn options(sign: bool) -> WriteOptions {
    let mut options = WriteOptions::default();
    options.sign = sign;
    options
}

fn shared(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared").join(file)
}
