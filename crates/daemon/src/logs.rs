//! Logs, on standard error.

use std::io::IsTerminal;

use foldhash::HashMap;
use parking_lot::Mutex;
use tracing::callsite::Identifier;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, fmt};

use lisp_tree_node::Now;

/// How many lines one place in the code may log each second, so that a flood cannot fill a disk.
const LINES_PER_SECOND: u32 = 50;

/// Starts logging at the level that `RUST_LOG` names, or else at `info`, as text or JSON lines.
pub fn init(json: bool) {
    let default =
        || EnvFilter::new("info,hickory_server=error,hickory_net=error,hickory_proto=error");
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| default());
    let lines = fmt::layer().with_writer(std::io::stderr).with_target(false);
    let lines = match json {
        true => lines.json().flatten_event(true).boxed(),
        false => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
    };
    let _ = tracing_subscriber::registry()
        .with(filter)
        .with(RateLimit::default())
        .with(lines)
        .try_init();
}

/// Limits the lines of each place in the code.
#[derive(Default)]
struct RateLimit(Mutex<HashMap<Identifier, Logged>>);

/// How many lines one place has logged in its latest second.
#[derive(Default)]
struct Logged {
    second: u64,
    lines: u32,
}

impl<S: Subscriber> Layer<S> for RateLimit {
    fn event_enabled(&self, event: &Event<'_>, _: Context<'_, S>) -> bool {
        if *event.metadata().level() > Level::INFO {
            return true;
        }
        let second = Now::real().steady.as_secs();
        let mut places = self.0.lock();
        let logged = places.entry(event.metadata().callsite()).or_default();
        if logged.second != second {
            *logged = Logged { second, lines: 0 };
        }
        logged.lines = logged.lines.saturating_add(1);
        logged.lines <= LINES_PER_SECOND
    }
}
