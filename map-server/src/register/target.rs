//! What a record of a Map-Register is about.

use lisp_wire::{Eid, Prefix, Record};

use crate::refusal::RefusalReason;
use crate::registry::{Owner, Registry};

/// A record's prefix, or its group's address, with the site that has it.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub(crate) prefix: Prefix,
    pub(crate) owner: Owner,
}

impl Target {
    pub(crate) fn of(record: &Record<'_>, registry: &Registry) -> Result<Self, RefusalReason> {
        match record.eid {
            Eid::Ip(eid) => {
                let prefix = eid.network();
                Ok(Self { prefix, owner: registry.owner(prefix)? })
            }
            Eid::Group(group) => {
                let prefix = group.group();
                Ok(Self { prefix, owner: registry.group_owner(prefix)? })
            }
            other => Err(other
                .unsupported()
                .map_or(RefusalReason::UnknownPrefix, RefusalReason::UnsupportedEid)),
        }
    }
}
