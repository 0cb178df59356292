//! The driver, the admin endpoint and the rate limiter, as a server uses them.

mod accept;
mod admin;
mod driver;
#[cfg(target_os = "linux")]
mod host;
mod rate_limit;
