//! A node's addresses: which of them its machine has, and which one it sends from.

mod candidates;
mod machine;
mod nat;
mod routes;
mod socket_table;
mod sources;
mod unicast;

pub use self::candidates::local_addresses;
pub use self::machine::Host;
pub use self::nat::Nat;
pub use self::sources::{Sources, reply_address};
pub use self::unicast::is_unicast;
