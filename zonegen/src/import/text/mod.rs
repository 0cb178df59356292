//! Tables in text.
//!
//! `lines` reads the file, and `detect` tells from the first lines which reader gets them:
//!
//! | Reader | Reads |
//! |---|---|
//! | `rows` | Lists and spreadsheets: by `columns` if they have a header, and else by `position`. Also the formats of `delegated` and `location` |
//! | `bgp` | `show ip bgp`, and the output of `bgpdump -m` |
//! | `routes` | `show ip route`, and the output of Linux's `ip route` |
//! | `lisp` | The sites in the configuration of a Cisco Map-Server |
//!
//! All of them parse prefixes and AS numbers with `values`.

mod bgp;
mod columns;
mod delegated;
mod detect;
mod lines;
mod lisp;
mod location;
mod position;
mod routes;
mod rows;
mod values;

pub(super) use self::lines::{check_size, read};
