//! The fields of an X.509 certificate that the engine looks at.

use rustls::pki_types::CertificateDer;
use x509_parser::asn1_rs::Tag;
use x509_parser::oid_registry::OID_KEY_TYPE_EC_PUBLIC_KEY;
use x509_parser::prelude::{FromDer, X509Certificate, X509Version};

pub(super) struct Certificate {
    /// The line of the file on which its PEM block starts.
    pub line: usize,
    pub der: CertificateDer<'static>,
    pub subject: Vec<u8>,
    pub issuer: Vec<u8>,
    /// The SubjectPublicKeyInfo.
    pub public_key: Vec<u8>,
    /// The validity period, in Unix seconds.
    pub not_before: u64,
    pub not_after: u64,
    pub is_version_1: bool,
    /// Whether the key is a compressed point or has explicit curve parameters. TLS 1.3 allows
    /// neither.
    pub has_unsupported_ec_key: bool,
}

impl Certificate {
    /// Parses the certificate at the start of `der`, and also returns the bytes after it.
    pub(super) fn parse(der: &[u8], line: usize) -> Option<(Self, &[u8])> {
        let (rest, parsed) = X509Certificate::from_der(der).ok()?;
        let seconds = |time: i64| u64::try_from(time).unwrap_or(0);
        let key = parsed.public_key();
        let names_curve = key
            .algorithm
            .parameters()
            .is_some_and(|curve| curve.tag() == Tag::Oid);
        let is_uncompressed = key.subject_public_key.data.starts_with(&[4]);
        let certificate = Self {
            line,
            der: der
                .get(..der.len().checked_sub(rest.len())?)?
                .to_vec()
                .into(),
            subject: parsed.subject().as_raw().to_vec(),
            issuer: parsed.issuer().as_raw().to_vec(),
            public_key: parsed.public_key().raw.to_vec(),
            not_before: seconds(parsed.validity().not_before.timestamp()),
            not_after: seconds(parsed.validity().not_after.timestamp()),
            is_version_1: parsed.version() == X509Version::V1,
            has_unsupported_ec_key: key.algorithm.algorithm == OID_KEY_TYPE_EC_PUBLIC_KEY
                && !(names_curve && is_uncompressed),
        };
        Some((certificate, rest))
    }

    /// Whether this certificate is the issuer of `other`, and `other` is not self-issued. Only the
    /// names are compared, because checking signatures is the client's job.
    pub(super) fn has_issued(&self, other: &Self) -> bool {
        self.subject == other.issuer && other.subject != other.issuer
    }
}
