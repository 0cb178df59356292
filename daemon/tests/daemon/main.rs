//! The admin endpoint and the rate limiter, as a server uses them.

mod admin;
mod rate_limit;
