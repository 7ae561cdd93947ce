//! The TSIG keys, from a file that the secondary's own tool may have written.
//!
//! No error repeats a word of the file, because any of them might be the secret.

mod forms;
#[cfg(test)]
mod tests;
mod words;

use std::path::Path;
use std::sync::Arc;

use aws_lc_rs::hmac;
use domain::base::ToName;
use domain::tsig::{self, Algorithm, KeyName, KeyStore};
use domain::utils::base64;

use self::forms::Draft;
use crate::site::text;

const MAX_KEYS: usize = 256;
/// 128 bits; the tools make at least 160.
const MIN_SECRET_BYTES: usize = 16;
const FORMS: &str = "write ALGORITHM:NAME:SECRET, or what tsig-keygen or keymgr -t prints";

/// A line and a cause.
type Fault = (usize, String);

#[derive(Clone)]
pub(crate) struct Key(Arc<(tsig::Key, hmac::Key)>);

#[derive(Default)]
pub(crate) struct Keys(Vec<Key>);

impl Keys {
    /// The error names the file, the line and the cause.
    pub(crate) fn load(path: &Path) -> Result<Self, String> {
        Self::parse(&text::read(path)?)
            .map_err(|(line, cause)| format!("{}:{line}: {cause}", path.display()))
    }

    /// Takes kdig's `ALGORITHM:NAME:SECRET`, BIND's `key` statements, the `key:` sections of Knot
    /// and NSD, and the KEY records of dnssec-keygen.
    pub(crate) fn parse(text: &str) -> Result<Self, Fault> {
        let mut keys = Self::default();
        for draft in forms::read(&words::split(text)?)? {
            keys.add(draft)?;
        }
        if keys.0.is_empty() {
            return Err((1, format!("the file holds no TSIG key; {FORMS}")));
        }
        Ok(keys)
    }

    /// Goes round the keys in the file's order; `None` if there are none.
    pub(crate) fn nth_in_turn(&self, index: usize) -> Option<Key> {
        self.0.get(index.checked_rem(self.0.len())?).cloned()
    }

    /// The key of this domain name, in any letter case and with or without the final dot.
    pub(crate) fn named(&self, name: &str) -> Option<Key> {
        let name: KeyName = name.parse().ok()?;
        self.0
            .iter()
            .find(|key| *key.as_ref().name() == name)
            .cloned()
    }

    fn add(&mut self, draft: Draft) -> Result<(), Fault> {
        let fault = |cause: &str| (draft.line, cause.to_owned());
        let name = draft.name.ok_or_else(|| fault("the key has no name"))?;
        let name: KeyName = name
            .trim()
            .parse()
            .map_err(|_| fault("the key's name is not a domain name"))?;
        let default = if draft.is_in_section { "sha256" } else { "" };
        let algorithm = draft
            .algorithm
            .as_deref()
            .unwrap_or(default)
            .to_ascii_lowercase();
        // NSD lets the prefix be left out.
        let (algorithm, mac) = match algorithm.trim_start_matches("hmac-").trim_end_matches('.') {
            "sha1" => (Algorithm::Sha1, hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY),
            "sha256" => (Algorithm::Sha256, hmac::HMAC_SHA256),
            "sha384" => (Algorithm::Sha384, hmac::HMAC_SHA384),
            "sha512" => (Algorithm::Sha512, hmac::HMAC_SHA512),
            "md5" | "md5.sig-alg.reg.int" => {
                return Err(fault(
                    "the key's algorithm must be hmac-sha256 or another SHA; RFC 8945 forbids hmac-md5, so make a new key with tsig-keygen or keymgr -t",
                ));
            }
            _ => {
                return Err(fault(
                    "the key's algorithm must be hmac-sha256, hmac-sha384, hmac-sha512 or hmac-sha1",
                ));
            }
        };
        // BIND allows blanks and line breaks in a secret.
        let secret = draft
            .secret
            .map(|text| text.replace(char::is_whitespace, ""));
        let secret = secret.and_then(|text| base64::decode(&text).ok());
        let secret: Vec<u8> = secret.ok_or_else(|| fault("the key has no secret in base64"))?;
        if secret.len() < MIN_SECRET_BYTES {
            return Err(fault(
                "the secret is shorter than 16 bytes; make one with tsig-keygen or keymgr -t",
            ));
        }
        if self.0.iter().any(|key| *key.as_ref().name() == name) {
            return Err(fault("an earlier key has the same name"));
        }
        if self.0.len() == MAX_KEYS {
            return Err(fault("the file has more than 256 keys"));
        }
        let key = tsig::Key::new(algorithm, &secret, name, None, None)
            .map_err(|error| fault(&error.to_string()))?;
        self.0
            .push(Key(Arc::new((key, hmac::Key::new(mac, &secret)))));
        Ok(())
    }
}

impl KeyStore for Keys {
    type Key = Key;

    fn get_key<N: ToName>(&self, name: &N, algorithm: Algorithm) -> Option<Key> {
        let fits = |key: &&Key| {
            let key: &tsig::Key = key.as_ref();
            key.name().name_eq(name) && key.algorithm() == algorithm
        };
        self.0.iter().find(fits).cloned()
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
