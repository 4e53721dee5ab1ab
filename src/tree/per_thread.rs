//! One value for each worker thread, since gix's handles and caches cannot be shared.

use std::sync::{Mutex, PoisonError};

pub struct PerThread<T> {
    slots: Vec<Mutex<Option<Box<T>>>>,
}

impl<T> PerThread<T> {
    pub fn new() -> Self {
        Self { slots: (0..=rayon::current_num_threads()).map(|_| Mutex::new(None)).collect() }
    }

    /// Runs `work` on this thread's value, which `make` creates when there is none at hand.
    pub fn with<R>(&self, make: impl FnOnce() -> T, work: impl FnOnce(&mut T) -> R) -> R {
        let index = rayon::current_thread_index().map_or(0, |worker| worker + 1);
        let slot = || self.slots[index % self.slots.len()].lock().unwrap_or_else(PoisonError::into_inner);
        // Taking the value out lets `work` come back here without a deadlock.
        let taken = slot().take();
        let mut value = taken.unwrap_or_else(|| Box::new(make()));
        let result = work(&mut value);
        *slot() = Some(value);
        result
    }
}
