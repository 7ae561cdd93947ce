//! A key as the file spells it, and the checks of its three fields.

use aws_lc_rs::hmac;
use domain::tsig::{Algorithm, KeyName};
use domain::utils::base64;

/// This is 128 bits. The usual tools make secrets of at least 160.
const MIN_SECRET_BYTES: usize = 16;

/// The text of a key's fields, not yet checked.
#[derive(Default)]
pub(super) struct RawKey {
    pub line: usize,
    pub name: Option<String>,
    pub algorithm: Option<String>,
    pub secret: Option<String>,
    /// Whether the key is in a `key:` section, where the algorithm may be left out.
    pub is_in_section: bool,
}

impl RawKey {
    pub(super) fn parse_name(&self) -> Result<KeyName, &'static str> {
        let name = self.name.as_deref().ok_or("the key has no name")?;
        name.trim()
            .parse()
            .map_err(|_| "the key's name is not a domain name")
    }

    /// Returns the algorithm as the `domain` crate names it, and as aws-lc does.
    pub(super) fn parse_algorithm(&self) -> Result<(Algorithm, hmac::Algorithm), &'static str> {
        let default = if self.is_in_section { "sha256" } else { "" };
        let name = self
            .algorithm
            .as_deref()
            .unwrap_or(default)
            .to_ascii_lowercase();
        // NSD allows the prefix to be left out.
        match name.trim_start_matches("hmac-").trim_end_matches('.') {
            "sha1" => Ok((Algorithm::Sha1, hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY)),
            "sha256" => Ok((Algorithm::Sha256, hmac::HMAC_SHA256)),
            "sha384" => Ok((Algorithm::Sha384, hmac::HMAC_SHA384)),
            "sha512" => Ok((Algorithm::Sha512, hmac::HMAC_SHA512)),
            "md5" | "md5.sig-alg.reg.int" => Err(
                "the key's algorithm must be hmac-sha256 or another SHA; RFC 8945 forbids hmac-md5, so make a new key with tsig-keygen or keymgr -t",
            ),
            _ => Err(
                "the key's algorithm must be hmac-sha256, hmac-sha384, hmac-sha512 or hmac-sha1",
            ),
        }
    }

    pub(super) fn decode_secret(&self) -> Result<Vec<u8>, &'static str> {
        // BIND allows blanks and line breaks in a secret.
        let text = self
            .secret
            .as_ref()
            .map(|text| text.replace(char::is_whitespace, ""));
        let secret = text.and_then(|text| base64::decode(&text).ok());
        let secret: Vec<u8> = secret.ok_or("the key has no secret in base64")?;
        if secret.len() < MIN_SECRET_BYTES {
            return Err(
                "the secret is shorter than 16 bytes; make one with tsig-keygen or keymgr -t",
            );
        }
        Ok(secret)
    }
}
