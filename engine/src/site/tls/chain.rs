//! Pairs the key with its certificate, and puts the chain into the order that TLS asks for.

use std::sync::Arc;

use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::sign::SigningKey;

use super::certificate::Certificate;
use super::contents::Contents;

/// This is rustls's limit for a handshake message, less some room for the framing.
const MAX_CHAIN_BYTES: usize = 60_000;

/// A file's bytes, and what to call it in a message.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub name: &'a str,
    pub bytes: &'a [u8],
}

pub(super) struct Chain {
    /// The leaf, which is the server's own certificate, comes first.
    pub certificates: Vec<Certificate>,
    pub key: Arc<dyn SigningKey>,
    /// Flaws in the files that do not stop the chain from being served.
    pub warnings: Vec<String>,
}

impl Chain {
    pub(super) fn read(chain_file: Source<'_>, key_file: Source<'_>) -> Result<Self, String> {
        let read = |file: Source<'_>| {
            Contents::read(file.bytes).map_err(|cause| format!("{}: {cause}", file.name))
        };
        let chain_contents = read(chain_file)?;
        let key_contents = read(key_file)?;
        let chain_name = chain_file.name;
        let key_name = key_file.name;
        if chain_contents.certificates.is_empty() {
            return Err(match chain_contents.unusable_certificate {
                Some(unusable) => format!("{chain_name} holds {unusable}"),
                None if !key_contents.certificates.is_empty() => format!(
                    "{chain_name} holds no certificate, but {key_name} does; tls.certificate and tls.key may be swapped"
                ),
                None => format!("{chain_name} holds no readable PEM certificate, nor one in DER"),
            });
        }
        let mut warnings = unserved_warnings(&chain_contents, &key_contents, chain_name, key_name);
        let keys =
            signing_keys(&key_contents).map_err(|cause| format!("{key_name} holds {cause}"))?;
        let (leaf, key) = find_leaf(&chain_contents.certificates, &keys).ok_or_else(|| {
            if chain_contents.certificates.iter().any(|certificate| certificate.has_unsupported_ec_key) {
                return format!(
                    "{chain_name} has an EC key that is compressed or spells its curve out, which clients refuse; convert the key with openssl ec -conv_form uncompressed -param_enc named_curve, and have the certificate issued again"
                );
            }
            format!("{key_name} is not a usable key for the server's certificate in {chain_name}: that was issued for another key")
        })?;
        let (certificates, linked) = order(chain_contents.certificates, leaf);
        let chain_bytes: usize = certificates
            .iter()
            .map(|certificate| certificate.der.len())
            .sum();
        if chain_bytes > MAX_CHAIN_BYTES {
            return Err(format!(
                "{chain_name} holds more than {MAX_CHAIN_BYTES} bytes of certificates, which clients refuse; keep only the server's and its issuers'"
            ));
        }
        warnings.extend(chain_warnings(&certificates, linked, chain_name));
        Ok(Self {
            certificates,
            key,
            warnings,
        })
    }
}

/// Warns of certificates in the two files that will not be served.
fn unserved_warnings(
    chain_contents: &Contents,
    key_contents: &Contents,
    chain_name: &str,
    key_name: &str,
) -> Vec<String> {
    let mut warnings = Vec::new();
    if key_contents
        .certificates
        .iter()
        .any(|certificate| !chain_contents.has(certificate))
    {
        warnings.push(format!(
                "{key_name} holds a certificate that is not served; to serve it, put it into {chain_name}"
            ));
    }
    if let Some(unusable) = chain_contents.unusable_certificate {
        warnings.push(format!(
            "a part of {chain_name} is not served: it is {unusable}"
        ));
    }
    warnings
}

/// Warns of flaws in the served chain. The arguments `certificates` and `linked` come from
/// [`order`].
fn chain_warnings(certificates: &[Certificate], linked: usize, chain_name: &str) -> Vec<String> {
    let mut warnings = Vec::new();
    if !certificates.is_sorted_by_key(|certificate| certificate.line) {
        warnings.push(format!(
                "the certificates in {chain_name} are out of order; they are served with the server's first, then each one's issuer"
            ));
    }
    if let Some(unrelated) = certificates.get(linked) {
        warnings.push(format!(
                "the certificate on line {} of {chain_name} is no link in the server's chain, and is served last; an issuer may be missing",
                unrelated.line
            ));
    }
    if certificates.first().is_some_and(|leaf| leaf.is_version_1) {
        warnings.push(format!(
                "the certificate in {chain_name} is X.509 version 1, which some clients refuse; for version 3, add -addext subjectAltName=DNS:NAME to openssl req, and -copy_extensions copy to openssl x509 -req"
            ));
    }
    warnings
}

/// Returns the usable private keys of a file. An error says what the file holds instead.
fn signing_keys(file: &Contents) -> Result<Vec<Arc<dyn SigningKey>>, &'static str> {
    let keys: Vec<_> = file.keys.iter().flat_map(any_supported_type).collect();
    if file.keys.is_empty() {
        Err(file
            .unusable_key
            .unwrap_or("no PEM private key, nor one in DER"))
    } else if keys.is_empty() {
        Err(
            "a private key that is damaged, or of a kind that the engine cannot use; it takes RSA of 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, and Ed25519",
        )
    } else {
        Ok(keys)
    }
}

/// Finds the first certificate that matches one of the keys. Returns its position and that key.
fn find_leaf(
    certificates: &[Certificate],
    keys: &[Arc<dyn SigningKey>],
) -> Option<(usize, Arc<dyn SigningKey>)> {
    certificates
        .iter()
        .enumerate()
        .find_map(|(position, certificate)| {
            let is_match = |key: &&Arc<dyn SigningKey>| {
                key.public_key()
                    .is_some_and(|public| *public == *certificate.public_key)
            };
            // A CA's key in place of the server's is a mistake, so an issuer further down the file
            // is never taken as the leaf.
            let is_issuer = position > 0
                && certificates
                    .iter()
                    .any(|other| certificate.has_issued(other));
            let key = keys.iter().find(is_match).filter(|_| !is_issuer)?;
            Some((position, key.clone()))
        })
}

/// Puts the leaf first, then its issuers in turn, and then the unrelated certificates. Also returns
/// how many come before the unrelated ones.
fn order(mut rest: Vec<Certificate>, leaf: usize) -> (Vec<Certificate>, usize) {
    let mut chain = vec![rest.remove(leaf)];
    // A cross-signed CA has two certificates, so the next one may be the issuer of any certificate
    // so far, and not only of the last.
    while let Some(position) = rest
        .iter()
        .position(|issuer| chain.iter().any(|link| issuer.subject == link.issuer))
    {
        chain.push(rest.remove(position));
    }
    let linked = chain.len();
    chain.extend(rest);
    (chain, linked)
}
