//! Loads TSIG keys from a file, which the secondary's own tool may have written.
//!
//! No error message quotes the file, because any token in it might be the secret.

mod error;
mod lexer;
mod parser;
mod raw_key;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::Arc;

use aws_lc_rs::hmac;
use domain::base::ToName;
use domain::tsig::{self, Algorithm, KeyName, KeyStore};

use self::error::{LineError, SYNTAX_HINT};
use self::raw_key::RawKey;
use crate::site::text;

const MAX_KEYS: usize = 256;

/// One TSIG key. The secret is also held as an HMAC key, for the MACs that the engine computes
/// itself.
#[derive(Clone)]
pub(crate) struct Key(Arc<(tsig::Key, hmac::Key)>);

/// The keys of one file, in the order of that file.
#[derive(Default)]
pub(crate) struct Keys(Vec<Key>);

impl Keys {
    /// Reads a key file. An error names the file, the line and the cause.
    pub(crate) fn load(path: &Path) -> Result<Self, String> {
        Self::parse(&text::read(path)?)
            .map_err(|(line, cause)| format!("{}:{line}: {cause}", path.display()))
    }

    /// Accepts kdig's `ALGORITHM:NAME:SECRET`, BIND's `key` statements, the `key:` sections of Knot
    /// and NSD, and the KEY records of dnssec-keygen.
    pub(crate) fn parse(text: &str) -> Result<Self, LineError> {
        let mut keys = Self::default();
        for raw in parser::parse(&lexer::tokenize(text)?)? {
            keys.add(&raw)?;
        }
        if keys.0.is_empty() {
            return Err((1, format!("the file holds no TSIG key; {SYNTAX_HINT}")));
        }
        Ok(keys)
    }

    /// Returns the key at `index` modulo the number of keys, or `None` if there are no keys.
    pub(crate) fn nth_in_turn(&self, index: usize) -> Option<Key> {
        self.0.get(index.checked_rem(self.0.len())?).cloned()
    }

    /// Finds a key by its name. Letter case and a final dot make no difference.
    pub(crate) fn named(&self, name: &str) -> Option<Key> {
        let name: KeyName = name.parse().ok()?;
        self.0
            .iter()
            .find(|key| *key.as_ref().name() == name)
            .cloned()
    }

    fn add(&mut self, raw: &RawKey) -> Result<(), LineError> {
        let at_line = |cause: &str| (raw.line, cause.to_owned());
        let name = raw.parse_name().map_err(at_line)?;
        let (algorithm, mac) = raw.parse_algorithm().map_err(at_line)?;
        let secret = raw.decode_secret().map_err(at_line)?;
        if self.0.iter().any(|key| *key.as_ref().name() == name) {
            return Err(at_line("an earlier key has the same name"));
        }
        if self.0.len() == MAX_KEYS {
            return Err(at_line("the file has more than 256 keys"));
        }
        let key = tsig::Key::new(algorithm, &secret, name, None, None)
            .map_err(|error| at_line(&error.to_string()))?;
        self.0
            .push(Key(Arc::new((key, hmac::Key::new(mac, &secret)))));
        Ok(())
    }
}

impl KeyStore for Keys {
    type Key = Key;

    fn get_key<N: ToName>(&self, name: &N, algorithm: Algorithm) -> Option<Key> {
        let is_match = |key: &&Key| {
            let key: &tsig::Key = key.as_ref();
            key.name().name_eq(name) && key.algorithm() == algorithm
        };
        self.0.iter().find(is_match).cloned()
    }
}

impl Key {
    pub(crate) fn mac(&self, bytes: &[u8]) -> hmac::Tag {
        hmac::sign(&self.0.1, bytes)
    }
}

impl AsRef<tsig::Key> for Key {
    fn as_ref(&self) -> &tsig::Key {
        &self.0.0
    }
}
