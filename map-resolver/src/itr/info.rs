//! Info-Requests, by which a router behind a NAT learns its translated address and the RTRs.

use lisp_tree_daemon::Verdict;
use lisp_tree_node::Route;
use lisp_wire::{Message, Nat};

use crate::context::Context;
use crate::drops::RequestDrop;

/// How long a router may keep an Info-Reply.
const TTL_MINUTES: u32 = 60;

/// Answers the Info-Request in `bytes`. A resolver has no site's key, so the reply has no MAC.
pub(crate) fn answer_info_request(
    cx: &mut Context<'_>,
    route: Route,
    bytes: &[u8],
) -> Result<(), RequestDrop> {
    if !cx.settings.allows(route.peer.ip()) {
        return Err(RequestDrop::NotAllowed);
    }
    let request = match Message::decode(bytes).map_err(RequestDrop::Malformed)? {
        Message::Info(info) if info.content.nat.is_none() => info.content,
        _ => return Err(RequestDrop::NotForAResolver),
    };
    let nat = Nat::new(route.peer, route.local, cx.settings.config.rtrs.clone());
    let mut reply = Vec::new();
    request.reply(TTL_MINUTES, nat).encode(None, &mut reply);
    if cx.settings.limiter.check_bytes(cx.now.steady, route.peer.ip(), reply.len()) != Verdict::Send
    {
        return Err(RequestDrop::RateLimited);
    }
    cx.out.send(route, &reply);
    cx.counters.info_replies += 1;
    Ok(())
}
