//! The certificates in the `--tls-ca` file, and the check of a server against them.

use std::path::Path;
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, RootCertStore};
use x509_parser::asn1_rs::{Any, Class, Tag};
use x509_parser::prelude::{FromDer, X509Certificate};

use crate::error::{Error, Result};
use crate::{pem, terminal};

pub(super) type Checked<T> = std::result::Result<T, rustls::Error>;

#[derive(Debug)]
pub(super) struct TrustAnchors {
    chains: Arc<WebPkiServerVerifier>,
    /// The self-issued certificates of the file. A server may present one of them as its own.
    self_issued: Vec<CertificateDer<'static>>,
    is_name_given: bool,
}

impl TrustAnchors {
    pub(super) fn read(
        path: &Path,
        provider: &Arc<CryptoProvider>,
        is_name_given: bool,
    ) -> Result<Self> {
        let mut roots = RootCertStore::empty();
        let mut self_issued = Vec::new();
        let mut faults = Vec::new();
        for block in pem::read(path)? {
            let is_labelled = block.label.ends_with("CERTIFICATE");
            let mut rest = block.der.as_deref().unwrap_or_default();
            let mut fault = is_labelled.then_some("is cut short or damaged");
            // A certificate may be followed by OpenSSL's trust settings or, in a DER file, by
            // another certificate.
            while let Ok((tail, parsed)) = X509Certificate::from_der(rest) {
                let der = CertificateDer::from(rest[..rest.len() - tail.len()].to_vec());
                if distrusts_servers(tail) {
                    fault = Some("is marked as not trusted for servers");
                } else if roots.add(der.clone()).is_ok() {
                    fault = None;
                    self_issued.extend((parsed.subject() == parsed.issuer()).then_some(der));
                }
                rest = tail;
            }
            let line = block.line;
            let path = path.display();
            faults.extend(
                fault.map(|fault| format!("the certificate on line {line} of {path} {fault}")),
            );
        }
        if roots.is_empty() {
            let nothing = || {
                format!(
                    "{} holds no PEM certificate, nor one in DER",
                    path.display()
                )
            };
            return Err(Error::Settings(faults.pop().unwrap_or_else(nothing)));
        }
        for fault in faults {
            terminal::note(&format!("{fault}, and is left out"));
        }
        let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone());
        Ok(Self {
            chains: chains.build().map_err(Error::during("set up TLS"))?,
            self_issued,
            is_name_given,
        })
    }

    /// Checks a server's certificate against the file.
    pub(super) fn verify(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Checked<()> {
        if self.self_issued.contains(end_entity) {
            return self.verify_self_issued(end_entity, name, now);
        }
        self.chains
            .verify_server_cert(end_entity, intermediates, name, ocsp, now)
            .map(drop)
    }

    /// Checks a certificate that is itself in the file.
    ///
    /// `openssl req -x509` marks it as a CA certificate, which webpki refuses as a server's own.
    fn verify_self_issued(
        &self,
        der: &CertificateDer<'_>,
        name: &ServerName<'_>,
        now: UnixTime,
    ) -> Checked<()> {
        let certificate = parse(der)?;
        let now = i64::try_from(now.as_secs()).unwrap_or(i64::MAX);
        if now < certificate.validity().not_before.timestamp() {
            return Err(CertificateError::NotValidYet.into());
        }
        if now > certificate.validity().not_after.timestamp() {
            return Err(CertificateError::Expired.into());
        }
        let malformed = |_| CertificateError::BadEncoding;
        let purposes = certificate.extended_key_usage().map_err(malformed)?;
        if purposes.is_some_and(|purposes| !purposes.value.server_auth) {
            return Err(CertificateError::InvalidPurpose.into());
        }
        if certificate
            .subject_alternative_name()
            .map_err(malformed)?
            .is_some()
        {
            return rustls::client::verify_server_name(&ParsedCertificate::try_from(der)?, name);
        }
        // The certificate lists no names. Being in the file is then enough, unless the user asked
        // for a name, which must be the common name.
        let name = name.to_str();
        let common_names = certificate.subject().iter_common_name();
        let is_named = common_names
            .filter_map(|common| common.as_str().ok())
            .any(|common| common.eq_ignore_ascii_case(name.trim_end_matches('.')));
        if self.is_name_given && !is_named {
            return Err(CertificateError::NotValidForName.into());
        }
        Ok(())
    }
}

/// Whether OpenSSL's trust settings forbid using a certificate for servers. They are a list of
/// trusted purposes, then a list of rejected ones.
fn distrusts_servers(settings: &[u8]) -> bool {
    // The object identifiers of serverAuth and anyExtendedKeyUsage, in DER.
    const PURPOSES: [&[u8]; 2] = [
        b"\x06\x08\x2b\x06\x01\x05\x05\x07\x03\x01",
        b"\x06\x04\x55\x1d\x25\x00",
    ];
    if X509Certificate::from_der(settings).is_ok() {
        return false;
    }
    let mut lists = Any::from_der(settings).map_or(&[][..], |(_, all)| all.data);
    while let Ok((rest, list)) = Any::from_der(lists) {
        let is_listed = |purpose: &&[u8]| {
            list.data
                .windows(purpose.len())
                .any(|bytes| bytes == *purpose)
        };
        let has_servers = PURPOSES.iter().any(is_listed);
        match (list.class(), list.tag()) {
            (Class::Universal, Tag::Sequence) if !has_servers => return true,
            (Class::ContextSpecific, Tag(0)) if has_servers => return true,
            _ => lists = rest,
        }
    }
    false
}

pub(super) fn parse<'a>(der: &'a CertificateDer<'_>) -> Checked<X509Certificate<'a>> {
    let (_, certificate) =
        X509Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding)?;
    Ok(certificate)
}
