//! Routers behind a NAT. `nat.tsv` has what Open Overlay Router's xTR, RTR and Map-Server sent
//! each other.

use super::*;

const MAP_SERVER: &str = "198.51.100.70";
const RTR: &str = "198.51.100.80";

/// The Map-Register that the RTR relayed in `form`, and the Map-Notify that it got back.
fn captured(form: &str) -> [Vec<u8>; 2] {
    let rows = include_str!("nat.tsv").lines().filter(|row| row.starts_with(form)).skip(3);
    let messages: Vec<_> = rows.map(|row| hex(row.rsplit('\t').next().unwrap())).collect();
    messages.try_into().unwrap()
}

struct Server(VirtualNetwork);

impl Server {
    fn new(adjust: impl FnOnce(&mut Config)) -> Self {
        let site = Site::new("a", vec![prefix("10.1.0.0/24")], Key::new("the-long-secret-of-1"));
        let mut config = config(MAP_SERVER, vec![site]);
        config.rtrs = vec![ip(RTR)];
        config.rtr_key = Some(Key::new("the-long-secret-of-rtrs"));
        adjust(&mut config);
        let mut network = VirtualNetwork::new(START);
        network.add(&config.addresses, MapServer::node(&config, START).unwrap());
        Self(network)
    }

    fn exchange(&mut self, from: &str, message: Vec<u8>) -> Vec<Packet> {
        self.0.send(Route::udp(control(from), control(MAP_SERVER)), message);
        self.0.run_for(Duration::from_millis(2))
    }

    fn ask(&mut self, itr: &str) -> String {
        let sent = self.exchange(itr, request(prefix("10.1.0.1"), control(itr)));
        let Ok(Message::Reply(reply)) = Message::decode(&sent[0].1) else { panic!("no Map-Reply") };
        outline(&reply.records)
    }
}

#[test]
fn both_forms_register_and_get_the_map_notify_that_the_rtr_knows() {
    for form in ["OLD", "NEW"] {
        let [register, expected] = captured(form);
        let mut server = Server::new(|_| ());
        let sent = server.exchange(RTR, register);
        let [(route, notify)] = &sent[..] else { panic!("{form}: {sent:?}") };
        assert_eq!(route.peer, control(RTR));
        assert_eq!((notify.len(), &notify[..12]), (expected.len(), &expected[..12]), "{form}");
        assert_eq!(server.ask("203.0.113.1"), format!("10.1.0.0/24 10 192.168.1.2 {RTR}"));
    }
}

#[test]
fn only_a_listed_rtr_with_a_key_may_relay() {
    let mistakes: [fn(&mut Config); 2] =
        [|config| config.rtr_key = None, |config| config.rtrs.clear()];
    for mistake in mistakes {
        for form in ["OLD", "NEW"] {
            let [register, _] = captured(form);
            let mut server = Server::new(mistake);
            assert_eq!(server.exchange(RTR, register), []);
            assert_eq!(server.ask("203.0.113.1"), "10.1.0.0/24 1 natively-forward");
        }
    }
}

#[test]
fn lispers_net_gets_the_part_of_its_locators_that_the_asker_can_use() {
    // A Map-Reply as the carrier of one record: 198.51.100.90 with the name "x", and the RTR at
    // priority 254.
    let carrier = hex("20000001 0000000000000000 0000000a 02180000 0000 0001 0a010000
         0164ff000005 4003 0000 0100 000a 0001 c633645a 0011 7800  fe64ff000001 0001 c6336450");
    let Ok(Message::Reply(carrier)) = Message::decode(&carrier) else { panic!("no Map-Reply") };
    let mut register = Vec::new();
    Registration::new(RegistrationKind::Register, 1, carrier.records).encode(
        &Key::new("the-long-secret-of-1"),
        Authentication::new(Algorithm::HmacSha1),
        &mut register,
    );
    let mut server = Server::new(|_| ());
    server.exchange("198.51.100.90", register);
    assert_eq!(server.ask("203.0.113.1"), format!("10.1.0.0/24 10 {RTR}"));
    assert_eq!(server.ask(RTR), "10.1.0.0/24 10 afi-list(198.51.100.90)");
}
