//! Pairs the key with its certificate, and puts the chain into the order that TLS asks for.

use std::sync::Arc;

use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::sign::SigningKey;

use super::contents::{Certificate, Contents};

/// What rustls takes of a handshake message, less room for the framing.
const MAX_CHAIN_BYTES: usize = 60_000;

/// A file's bytes, and what to call it in a message.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub name: &'a str,
    pub bytes: &'a [u8],
}

pub(super) struct Chain {
    /// The server's own comes first.
    pub certificates: Vec<Certificate>,
    pub key: Arc<dyn SigningKey>,
    /// What the operator should know about the files.
    pub remarks: Vec<String>,
}

impl Chain {
    pub(super) fn read(chain_file: Source<'_>, key_file: Source<'_>) -> Result<Self, String> {
        let read = |file: Source<'_>| {
            Contents::read(file.bytes).map_err(|cause| format!("{}: {cause}", file.name))
        };
        let (with_chain, with_key) = (read(chain_file)?, read(key_file)?);
        let (chain_name, key_name) = (chain_file.name, key_file.name);
        if with_chain.certificates.is_empty() {
            return Err(match with_chain.other_certificate {
                Some(other) => format!("{chain_name} holds {other}"),
                None if !with_key.certificates.is_empty() => format!(
                    "{chain_name} holds no certificate, but {key_name} does; tls.certificate and tls.key may be swapped"
                ),
                None => format!("{chain_name} holds no readable PEM certificate, nor one in DER"),
            });
        }
        let mut remarks = Vec::new();
        if with_key
            .certificates
            .iter()
            .any(|certificate| !with_chain.has(certificate))
        {
            remarks.push(format!(
                "{key_name} holds a certificate that is not served; to serve it, put it into {chain_name}"
            ));
        }
        if let Some(other) = with_chain.other_certificate {
            remarks.push(format!(
                "a part of {chain_name} is not served: it is {other}"
            ));
        }
        let keys = signing_keys(&with_key).map_err(|cause| format!("{key_name} holds {cause}"))?;
        let (leaf, key) = find_leaf(&with_chain.certificates, &keys).ok_or_else(|| {
            if with_chain.certificates.iter().any(|certificate| certificate.has_odd_curve_key) {
                return format!(
                    "{chain_name} has an EC key that is compressed or spells its curve out, which clients refuse; convert the key with openssl ec -conv_form uncompressed -param_enc named_curve, and have the certificate issued again"
                );
            }
            format!("{key_name} is not a usable key for the server's certificate in {chain_name}: that was issued for another key")
        })?;
        let (certificates, linked) = order(with_chain.certificates, leaf);
        if certificates
            .iter()
            .map(|certificate| certificate.der.len())
            .sum::<usize>()
            > MAX_CHAIN_BYTES
        {
            return Err(format!(
                "{chain_name} holds more than {MAX_CHAIN_BYTES} bytes of certificates, which clients refuse; keep only the server's and its issuers'"
            ));
        }
        if !certificates.is_sorted_by_key(|certificate| certificate.line) {
            remarks.push(format!(
                "the certificates in {chain_name} are out of order; they are served with the server's first, then each one's issuer"
            ));
        }
        if let Some(stranger) = certificates.get(linked) {
            remarks.push(format!(
                "the certificate on line {} of {chain_name} is no link in the server's chain, and is served last; an issuer may be missing",
                stranger.line
            ));
        }
        if certificates.first().is_some_and(|leaf| leaf.is_version_1) {
            remarks.push(format!(
                "the certificate in {chain_name} is X.509 version 1, which some clients refuse; for version 3, add -addext subjectAltName=DNS:NAME to openssl req, and -copy_extensions copy to openssl x509 -req"
            ));
        }
        Ok(Self {
            certificates,
            key,
            remarks,
        })
    }
}

/// The error says what the file holds instead.
fn signing_keys(file: &Contents) -> Result<Vec<Arc<dyn SigningKey>>, &'static str> {
    let keys: Vec<_> = file.keys.iter().flat_map(any_supported_type).collect();
    if file.keys.is_empty() {
        Err(file
            .other_key
            .unwrap_or("no PEM private key, nor one in DER"))
    } else if keys.is_empty() {
        Err(
            "a private key that is damaged, or of a kind that the engine cannot use; it takes RSA of 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, and Ed25519",
        )
    } else {
        Ok(keys)
    }
}

/// The position of the first certificate that one of the keys belongs to, and that key.
fn find_leaf(
    certificates: &[Certificate],
    keys: &[Arc<dyn SigningKey>],
) -> Option<(usize, Arc<dyn SigningKey>)> {
    certificates
        .iter()
        .enumerate()
        .find_map(|(position, certificate)| {
            let fits = |key: &&Arc<dyn SigningKey>| {
                key.public_key()
                    .is_some_and(|public| *public == *certificate.public_key)
            };
            // An authority's key in place of the server's is a mistake, and no wish to serve as it.
            let is_issuer = position > 0
                && certificates
                    .iter()
                    .any(|other| certificate.has_issued(other));
            let key = keys.iter().find(fits).filter(|_| !is_issuer)?;
            Some((position, key.clone()))
        })
}

/// The leaf, its issuers in turn, and then the others. The count leaves the others out.
fn order(mut rest: Vec<Certificate>, leaf: usize) -> (Vec<Certificate>, usize) {
    let mut chain = vec![rest.remove(leaf)];
    // An authority that is cross-signed has two certificates, so any earlier link may be meant.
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
