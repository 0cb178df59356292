//! The rate of Map-Requests for one EID-prefix (RFC 9301 section 5.3).

use std::net::IpAddr;
use std::time::Duration;

use smallvec::SmallVec;

/// The least time between two requests to one ETR.
const INTERVAL: Duration = Duration::from_secs(1);
/// After this many retransmits without a reply, nothing is sent for [`HOLD_DOWN`].
const MAX_RETRANSMITS: u8 = 10;
const HOLD_DOWN: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug)]
struct LastRequest {
    etr: IpAddr,
    at: Duration,
    is_unanswered: bool,
}

/// Whether a request may be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Permission {
    Now,
    At(Duration),
    HeldDown,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Pacing {
    last: SmallVec<[LastRequest; 2]>,
    retransmits: u8,
    held_until: Duration,
}

impl Pacing {
    /// A first request to another ETR is no repeat, so a dead ETR does not delay it.
    pub(super) fn permission(&self, etr: IpAddr, now: Duration) -> Permission {
        if now < self.held_until {
            return Permission::HeldDown;
        }
        match self.last.iter().find(|last| last.etr == etr) {
            Some(last) if now < last.at + INTERVAL => Permission::At(last.at + INTERVAL),
            _ => Permission::Now,
        }
    }

    pub(super) fn on_request(&mut self, etr: IpAddr, now: Duration) {
        let request = LastRequest { etr, at: now, is_unanswered: true };
        let Some(last) = self.last.iter_mut().find(|last| last.etr == etr) else {
            self.last.push(request);
            return;
        };
        self.retransmits += u8::from(last.is_unanswered);
        *last = request;
        if self.retransmits == MAX_RETRANSMITS {
            *self = Self { held_until: now + HOLD_DOWN, ..Self::default() };
        }
    }

    pub(super) fn on_reply(&mut self) {
        self.retransmits = 0;
        self.held_until = Duration::ZERO;
        for last in &mut self.last {
            last.is_unanswered = false;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::context::testing::host;

    #[test]
    fn one_request_a_second_and_thirty_seconds_of_quiet_after_ten_retransmits() {
        let mut pacing = Pacing::default();
        for second in 0..=10 {
            let now = second * INTERVAL;
            assert_eq!(pacing.permission(host(1), now), Permission::Now);
            pacing.on_request(host(1), now);
            if second < 10 {
                assert_eq!(pacing.permission(host(1), now), Permission::At(now + INTERVAL));
                assert_eq!(pacing.permission(host(2), now), Permission::Now);
            }
        }
        assert_eq!(pacing.permission(host(2), 39 * INTERVAL), Permission::HeldDown);
        assert_eq!(pacing.permission(host(1), 40 * INTERVAL), Permission::Now);
    }
}
