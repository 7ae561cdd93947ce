//! A bounded memory of when things last happened.

use std::hash::Hash;

use foldhash::HashMap;
use srp_registry::Millis;

/// Remembers each key for `span`, unless more than `max_keys` other keys come within that time.
pub(crate) struct Recent<K> {
    span: Millis,
    max_keys: usize,
    /// When `young` is full or as old as the span, it replaces `old`. So nothing is ever scanned.
    young: HashMap<K, Millis>,
    old: HashMap<K, Millis>,
    young_since: Millis,
}

impl<K: Eq + Hash> Recent<K> {
    pub(crate) fn new(span: Millis, max_keys: usize) -> Self {
        Self {
            span,
            max_keys,
            young: HashMap::default(),
            old: HashMap::default(),
            young_since: 0,
        }
    }

    pub(crate) fn note(&mut self, key: K, now: Millis) {
        if self.young.len() >= self.max_keys || now >= self.young_since + self.span {
            self.old = std::mem::take(&mut self.young);
            self.young_since = now;
        }
        self.young.insert(key, now);
    }

    pub(crate) fn forget(&mut self, key: &K) {
        self.young.remove(key);
        self.old.remove(key);
    }

    /// When the key was last noted, if that was within the span.
    pub(crate) fn last(&self, key: &K, now: Millis) -> Option<Millis> {
        let last = self.young.get(key).or_else(|| self.old.get(key))?;
        (now < last + self.span).then_some(*last)
    }

    pub(crate) fn has(&self, key: &K, now: Millis) -> bool {
        self.last(key, now).is_some()
    }

    /// If this is `true`, no key is remembered.
    pub(crate) fn is_surely_empty(&self, now: Millis) -> bool {
        self.young.is_empty() || now >= self.young_since + 2 * self.span
    }
}
