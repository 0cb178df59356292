//! Where a [`PrefixMap`](super::PrefixMap) keeps its parts.

const CACHE_LINE: usize = 64;

/// Values by index. Unlike a slab, it can tell where one lies without reading it.
#[derive(Clone, Debug)]
pub(super) struct Arena<T> {
    places: Vec<Option<T>>,
    vacant: Vec<u32>,
}

impl<T> Arena<T> {
    pub(super) fn new() -> Self {
        Self { places: Vec::new(), vacant: Vec::new() }
    }

    pub(super) fn len(&self) -> usize {
        self.places.len() - self.vacant.len()
    }

    pub(super) fn get(&self, index: usize) -> Option<&T> {
        self.places.get(index)?.as_ref()
    }

    pub(super) fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        self.places.get_mut(index)?.as_mut()
    }

    pub(super) fn insert(&mut self, value: T) -> usize {
        let index = self.vacant.pop().map_or(self.places.len(), |index| index as usize);
        match self.places.get_mut(index) {
            Some(place) => *place = Some(value),
            None => self.places.push(Some(value)),
        }
        index
    }

    pub(super) fn remove(&mut self, index: usize) -> Option<T> {
        let value = self.places.get_mut(index)?.take()?;
        self.vacant.push(index as u32);
        Some(value)
    }

    /// Starts to bring the value at `index`, if there can be one, into the processor's cache.
    pub(super) fn prefetch(&self, index: usize) {
        let Some(place) = self.places.get(index) else { return };
        for line in 0..=size_of_val(place) / CACHE_LINE {
            let address = std::ptr::from_ref(place).wrapping_byte_add(line * CACHE_LINE);
            branches::prefetch_read_data::<_, 0>(address);
        }
    }
}
