//! Sorts tasks that wait for each other.

use std::collections::{BTreeMap, BTreeSet};

use super::step::Caution;

/// Something that may have to wait for something else.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task<'a> {
    /// A node takes up its new files.
    Load(&'a str),
    Register {
        from: &'a str,
        to: &'a str,
    },
}

impl<'a> Task<'a> {
    fn node(self) -> &'a str {
        match self {
            Self::Load(node) | Self::Register { to: node, .. } => node,
        }
    }
}

/// Sorts tasks so that each follows those that it waits for.
#[derive(Default)]
pub(super) struct Schedule<'a> {
    waits_for: BTreeMap<Task<'a>, BTreeSet<Task<'a>>>,
    states: BTreeMap<Task<'a>, State>,
    placed: Vec<Task<'a>>,
    cautions: BTreeSet<Caution>,
}

#[derive(PartialEq)]
enum State {
    Waiting,
    Placed,
}

impl<'a> Schedule<'a> {
    pub(super) fn require(&mut self, first: Task<'a>, then: Task<'a>) {
        if first != then {
            self.waits_for.entry(then).or_default().insert(first);
        }
    }

    pub(super) fn warn(&mut self, caution: Caution) {
        self.cautions.insert(caution);
    }

    /// Appends `task`, after all that it waits for.
    pub(super) fn place(&mut self, task: Task<'a>) {
        let mut path = vec![task];
        while let Some(&task) = path.last() {
            self.states.entry(task).or_insert(State::Waiting);
            match self.waits_for.get_mut(&task).and_then(BTreeSet::pop_first) {
                Some(first) => match self.states.get(&first) {
                    None => path.push(first),
                    Some(State::Placed) => {}
                    Some(State::Waiting) => {
                        let mut names = path.iter().rev().map(|waiting| waiting.node());
                        let other = names.find(|&name| name != first.node()).unwrap_or_default();
                        let node = first.node().into();
                        self.warn(Caution::Circular { node, other: other.into() });
                    }
                },
                None => {
                    path.pop();
                    if self.states.insert(task, State::Placed) == Some(State::Waiting) {
                        self.placed.push(task);
                    }
                }
            }
        }
    }

    pub(super) fn finish(self) -> (BTreeSet<Caution>, Vec<Task<'a>>) {
        (self.cautions, self.placed)
    }
}
