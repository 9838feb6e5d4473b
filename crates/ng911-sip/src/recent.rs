use std::collections::HashMap;
use std::hash::Hash;

/// A map that forgets what has gone unused. It holds at least its last `capacity` keys, and at
/// most twice as many.
pub(crate) struct Recent<K, V> {
    newer: HashMap<K, V>,
    older: HashMap<K, V>,
    capacity: usize,
}

impl<K: Copy + Eq + Hash, V> Recent<K, V> {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            newer: HashMap::new(),
            older: HashMap::new(),
            capacity,
        }
    }

    pub(crate) fn insert(&mut self, key: K, value: V) {
        self.older.remove(&key);
        if self.newer.len() >= self.capacity && !self.newer.contains_key(&key) {
            self.older = std::mem::take(&mut self.newer);
        }
        self.newer.insert(key, value);
    }

    /// This counts as a use.
    pub(crate) fn get(&mut self, key: K) -> Option<&V> {
        if let Some(value) = self.older.remove(&key) {
            self.insert(key, value);
        }
        self.newer.get(&key)
    }

    pub(crate) fn remove(&mut self, key: K) -> Option<V> {
        self.newer.remove(&key).or_else(|| self.older.remove(&key))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.newer.is_empty() && self.older.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_used_stays_and_the_rest_is_bounded() {
        let mut recent = Recent::new(10);
        for key in 0..1000 {
            recent.insert(key, ());
            assert!(recent.get(0).is_some());
            assert!(recent.newer.len() + recent.older.len() <= 20);
        }
        assert!(recent.get(995).is_some() && recent.get(900).is_none());
    }
}
