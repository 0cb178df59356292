//! The warm path must not touch the allocator.

use std::net::{IpAddr, SocketAddr};

use lisp_tree_node::{Node, Route, Transport};
use lisp_wire::{CONTROL_PORT, MapRequest};
use map_resolver::Mode;

use crate::plan::OTHER_LEAF;
use crate::world::{ITR, RESOLVER, World, claiming};
use crate::{SECOND, prefix};

/// Holds the last message sent, in room that it already has.
struct Last(Route, Vec<u8>);

impl Transport for Last {
    fn send(&mut self, route: Route, message: &[u8]) {
        self.0 = route;
        self.1.clear();
        self.1.extend_from_slice(message);
    }

    fn query_port(&mut self, _: IpAddr) -> Option<u16> {
        Some(49152)
    }
}

#[test]
fn a_warm_look_up_allocates_nothing() {
    for signed in [false, true] {
        let mut world = World::example(Mode::Iterative, signed);
        for _ in 0..2 {
            world.expect_right("20.2.0.1");
        }
        let mut now = world.network.now();
        let mut request = Vec::new();
        MapRequest::encapsulated(1, ITR, prefix("20.2.0.1"), 64, &mut request);
        let mut server = world.plan.responder(OTHER_LEAF, RESOLVER);
        let mut etr = claiming(vec![prefix("20.2.0.0/17")]);
        let mut look_up = || {
            // By then the last reply has ended, so the ETR is asked again.
            now = now + 4 * SECOND;
            let route = Route::udp(SocketAddr::new(RESOLVER, CONTROL_PORT), ITR);
            let mut arriving = (route, request.clone());
            let mut count = 0;
            let mut sent = Last(route, Vec::with_capacity(1500));
            for peer in [Some(&mut server as &mut dyn Node), Some(&mut etr), None] {
                count += world.resolver(|resolver, _, _| {
                    let receive = || resolver.receive(now, arriving.0, &arriving.1, &mut sent);
                    allocation_counter::measure(receive).count_total
                });
                let Some(peer) = peer else { break };
                let mut responses = Vec::new();
                peer.receive(now, Route::udp(sent.0.peer, sent.0.local), &sent.1, &mut responses);
                arriving = (sent.0, responses.remove(0).1);
            }
            assert_eq!(sent.0.peer, ITR);
            count
        };
        look_up();
        assert_eq!(look_up(), 0, "signed: {signed}");
    }
}

#[test]
fn a_warm_look_up_of_a_proxied_site_allocates_nothing() {
    let mut world = World::example(Mode::Iterative, true);
    world.go_live(|_| true, |_| ());
    for _ in 0..3 {
        assert_eq!(world.lig("20.2.0.1", SECOND).len(), 1);
    }
    let route = Route::udp(SocketAddr::new(RESOLVER, CONTROL_PORT), ITR);
    let mut sent = Last(route, Vec::with_capacity(1500));
    let receive = |world: &mut World, route, message: &[u8], sent: &mut Last| {
        world.resolver(|resolver, now, _| {
            allocation_counter::measure(|| resolver.receive(now, route, message, sent)).count_total
        })
    };
    let mut request = Vec::new();
    MapRequest::encapsulated(1, ITR, prefix("20.2.0.1"), 64, &mut request);
    assert_eq!(receive(&mut world, route, &request, &mut sent), 0);

    // The ITR's address has no node, so the response to a query from there can be picked up.
    world.network.send(Route::udp(ITR, sent.0.peer), sent.1.clone());
    let (_, response) = world.network.run_for(SECOND / 10).remove(0);
    assert_eq!(receive(&mut world, sent.0, &response, &mut sent), 0);
    assert_eq!(sent.0.peer, ITR);
}
