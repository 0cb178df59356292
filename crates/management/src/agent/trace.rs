//! A look-up for the console. It runs here because the root recurses only for the tree's resolvers.

use hyper::StatusCode;
use lisp_tree_inspect::trace::Trace;
use lisp_wire::Prefix;
use map_resolver::{Config, Mode};

use super::context::Context;
use super::rejection::Rejection;

/// Traces what the parameters in `query` ask for.
pub(super) async fn run(context: &Context, query: &str) -> Result<Trace, Rejection> {
    if context.board.state().spec.has_zones() {
        return Err(Rejection::bad_request("only a resolver can trace"));
    }
    let parameter = |name: &str| {
        let found = form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name);
        found.map(|(_, value)| value).unwrap_or_default()
    };
    let eid: Prefix = parameter("eid").parse().map_err(Rejection::bad_request)?;
    let mode = match &*parameter("mode") {
        "iterative" => Mode::Iterative,
        "recursive" => Mode::Recursive,
        _ => return Err(Rejection::bad_request("mode is iterative or recursive")),
    };
    let file = context.node.lock().await.config_file();
    let config = Config::load(file).map_err(cannot_start)?;
    Trace::run(&config, mode, eid).await.map_err(cannot_start)
}

fn cannot_start(reason: impl ToString) -> Rejection {
    Rejection::new(StatusCode::INTERNAL_SERVER_ERROR, reason)
}
