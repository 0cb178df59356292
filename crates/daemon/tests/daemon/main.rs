//! The driver, the admin endpoint and the rate limiter, as a server uses them.

mod accept;
mod admin;
mod driver;
mod rate_limit;
