//! The TSIG keys, from a file that the secondary's own tool may have written.
//!
//! No error repeats a word of the file, because any of them might be the secret.

use std::path::Path;
use std::sync::Arc;

use aws_lc_rs::hmac;
use domain::base::ToName;
use domain::tsig::{self, Algorithm, KeyName, KeyStore};
use domain::utils::base64;

use crate::config::text;

const MAX_KEYS: usize = 256;
/// 128 bits; the tools make at least 160.
const MIN_SECRET_BYTES: usize = 16;
const FORMS: &str = "write ALGORITHM:NAME:SECRET, or what tsig-keygen or keymgr -t prints";

#[derive(Clone)]
pub(crate) struct Key(Arc<(tsig::Key, hmac::Key)>);

#[derive(Default)]
pub(crate) struct Keys(Vec<Key>);

/// The parts of a key that have been read so far.
#[derive(Default)]
struct Draft<'a> {
    line: usize,
    name: Option<&'a str>,
    algorithm: Option<&'a str>,
    secret: Option<&'a str>,
}

impl Keys {
    /// The error names the file, the line and the cause.
    pub(crate) fn load(path: &Path) -> Result<Self, String> {
        Self::parse(&text::read(path)?)
            .map_err(|(line, cause)| format!("{}:{line}: {cause}", path.display()))
    }

    /// Takes kdig's `ALGORITHM:NAME:SECRET`, BIND's `key` statements and Knot's `key:` section.
    pub(super) fn parse(text: &str) -> Result<Self, (usize, String)> {
        let (mut keys, mut draft) = (Self::default(), Draft::default());
        let mut words = text.lines().zip(1..).flat_map(|(text, line)| {
            let words = text.split(|char: char| char.is_whitespace() || "\";{}".contains(char));
            words
                .filter(|word| !matches!(*word, "" | "-" | "key:"))
                // A secret may start with two slashes, but is longer than they are.
                .take_while(|word| !word.starts_with('#') && *word != "//")
                .map(move |word| (line, word))
        });
        while let Some((line, word)) = words.next() {
            let mut value = || words.next().map(|(_, value)| value);
            match word.split(':').collect::<Vec<_>>()[..] {
                ["key"] | ["id", ""] => {
                    keys.add(draft)?;
                    draft = Draft {
                        line,
                        name: Some(value().unwrap_or_default()),
                        ..Draft::default()
                    };
                }
                ["algorithm"] | ["algorithm", ""] if draft.name.is_some() => {
                    draft.algorithm = value();
                }
                ["secret"] | ["secret", ""] if draft.name.is_some() => draft.secret = value(),
                [algorithm, name, secret] => {
                    keys.add(std::mem::take(&mut draft))?;
                    keys.add(Draft {
                        line,
                        name: Some(name),
                        algorithm: Some(algorithm),
                        secret: Some(secret),
                    })?;
                }
                _ => return Err((line, format!("this is not a TSIG key; {FORMS}"))),
            }
        }
        keys.add(draft)?;
        if keys.0.is_empty() {
            return Err((1, format!("the file holds no TSIG key; {FORMS}")));
        }
        Ok(keys)
    }

    /// Goes round the keys in the file's order; `None` if there are none.
    pub(super) fn nth_in_turn(&self, index: usize) -> Option<Key> {
        self.0.get(index.checked_rem(self.0.len())?).cloned()
    }

    fn add(&mut self, draft: Draft<'_>) -> Result<(), (usize, String)> {
        let Some(name) = draft.name else {
            return Ok(());
        };
        let fault = |cause: &str| (draft.line, cause.to_owned());
        let name: KeyName = name
            .parse()
            .map_err(|_| fault("the key's name is not a domain name"))?;
        let algorithm = draft.algorithm.unwrap_or_default().to_ascii_lowercase();
        let (algorithm, mac) = match algorithm.trim_end_matches('.') {
            "hmac-sha1" => (Algorithm::Sha1, hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY),
            "hmac-sha256" => (Algorithm::Sha256, hmac::HMAC_SHA256),
            "hmac-sha384" => (Algorithm::Sha384, hmac::HMAC_SHA384),
            "hmac-sha512" => (Algorithm::Sha512, hmac::HMAC_SHA512),
            _ => {
                return Err(fault(
                    "the key's algorithm must be hmac-sha256, hmac-sha384, hmac-sha512 or hmac-sha1",
                ));
            }
        };
        let secret = draft.secret.and_then(|text| base64::decode(text).ok());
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
    pub(super) fn mac(&self, bytes: &[u8]) -> hmac::Tag {
        hmac::sign(&self.0.1, bytes)
    }
}

impl AsRef<tsig::Key> for Key {
    fn as_ref(&self) -> &tsig::Key {
        &self.0.0
    }
}
