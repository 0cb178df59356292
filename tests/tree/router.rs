//! A router that registers once, and has its Map-Server reply for it.

use std::net::IpAddr;
use std::time::Duration;

use lisp_wire::{
    Algorithm, Authentication, CONTROL_PORT, Key, LocatorSet, Message, Prefix, Record,
    Registration, RegistrationKind,
};
use tokio::net::UdpSocket;

pub(crate) struct Router {
    pub(crate) address: IpAddr,
    pub(crate) map_server: IpAddr,
    pub(crate) key: &'static str,
}

impl Router {
    /// Returns with the Map-Notify. The registration lasts `minutes`, so 0 withdraws it.
    pub(crate) async fn register(&self, prefix: &str, minutes: u32) {
        let key = Key::new(self.key);
        let mut locators = LocatorSet::default();
        locators.push_ip(self.address, 1, 100, true);
        let record =
            Record::new(prefix.parse::<Prefix>().unwrap(), minutes, locators.as_locators());
        let mut register = Registration::new(RegistrationKind::Register, 1, [record].into());
        register.proxy_reply = true;
        register.want_notify = true;
        register.use_ttl = true;
        let mut bytes = Vec::new();
        register.encode(&key, Authentication::new(Algorithm::HmacSha1), &mut bytes);

        let socket = UdpSocket::bind((self.address, CONTROL_PORT)).await.unwrap();
        socket.send_to(&bytes, (self.map_server, CONTROL_PORT)).await.unwrap();
        let mut buffer = [0; 1500];
        let received = tokio::time::timeout(Duration::from_secs(20), socket.recv(&mut buffer));
        let length = received.await.expect("no Map-Notify").unwrap();
        let Ok(Message::Notify(notify)) = Message::decode(&buffer[..length]) else {
            panic!("not a Map-Notify");
        };
        notify.verify(&key).unwrap();
    }
}
