//! Dividing a bounded table among those who fill it, so that none can keep the others out.

use std::hash::Hash;

use foldhash::HashMap;

/// How much of a table each of its users takes, in bytes or in entries.
///
/// A user may grow until it takes as much as is still free, which is half of an empty table.
/// A small amount is guaranteed to each, however full the table is.
pub(crate) struct Shares<User> {
    capacity: u64,
    guaranteed: u64,
    total: u64,
    by_user: HashMap<User, u64>,
}

impl<User: Copy + Eq + Hash> Shares<User> {
    pub(crate) fn new(capacity: u64, guaranteed: u64) -> Self {
        Self { capacity, guaranteed, total: 0, by_user: HashMap::default() }
    }

    /// Whether `user` may take `amount` more.
    pub(crate) fn admits(&self, user: User, amount: u64) -> bool {
        let wanted = self.by_user.get(&user).copied().unwrap_or(0) + amount;
        wanted <= self.guaranteed || wanted <= self.capacity.saturating_sub(self.total)
    }

    pub(crate) fn add(&mut self, user: User, amount: u64) {
        if amount > 0 {
            self.total += amount;
            *self.by_user.entry(user).or_default() += amount;
        }
    }

    pub(crate) fn clear(&mut self) {
        self.total = 0;
        self.by_user.clear();
    }

    pub(crate) fn remove(&mut self, user: User, amount: u64) {
        let Some(taken) = self.by_user.get_mut(&user) else { return };
        self.total -= amount;
        *taken -= amount;
        if *taken == 0 {
            self.by_user.remove(&user);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fill(shares: &mut Shares<u32>, user: u32) -> u64 {
        let mut taken = 0;
        while shares.admits(user, 1) {
            shares.add(user, 1);
            taken += 1;
        }
        taken
    }

    #[test]
    fn greedy_users_leave_room_for_each_later_one() {
        let mut shares = Shares::new(1000, 10);
        let taken: Vec<_> = (0..9).map(|user| fill(&mut shares, user)).collect();
        assert_eq!(taken, [500, 250, 125, 63, 31, 16, 10, 10, 10]);
        shares.remove(0, 500);
        assert_eq!(fill(&mut shares, 9), 243);
    }
}
