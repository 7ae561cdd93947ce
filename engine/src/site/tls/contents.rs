//! What a certificate or key file holds.

use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use x509_parser::asn1_rs::Tag;
use x509_parser::oid_registry::OID_KEY_TYPE_EC_PUBLIC_KEY;
use x509_parser::prelude::{FromDer, X509Certificate, X509Version};

use super::pem::{self, Block};

/// Clients follow a chain for about ten, and take 64 KiB of it.
const MAX_CERTIFICATES: usize = 256;
const MAX_KEYS: usize = 16;
/// The object identifier 1.2.840.113549.1, which the number of a PKCS standard follows.
const PKCS: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01";

const ENCRYPTED_KEY: &str = "an encrypted private key, and the engine cannot ask for a passphrase; decrypt it with openssl pkey -in FILE -out NEW_FILE";
const PKCS_7: &str = "a PKCS #7 bundle; convert it with openssl pkcs7 -print_certs";
const PKCS_12: &str = "a PKCS #12 bundle; convert it with openssl pkcs12 -nodes";

pub(super) struct Certificate {
    pub line: usize,
    pub der: CertificateDer<'static>,
    pub subject: Vec<u8>,
    pub issuer: Vec<u8>,
    /// The SubjectPublicKeyInfo.
    pub public_key: Vec<u8>,
    /// In Unix seconds.
    pub not_before: u64,
    pub not_after: u64,
    pub is_version_1: bool,
    /// Whether its key is a compressed point, or spells its curve out. TLS 1.3 allows neither.
    pub has_odd_curve_key: bool,
}

#[derive(Default)]
pub(super) struct Contents {
    /// In the file's order, each once.
    pub certificates: Vec<Certificate>,
    pub keys: Vec<PrivateKeyDer<'static>>,
    /// What stands where a certificate may have been meant, with the remedy.
    pub other_certificate: Option<&'static str>,
    /// The same for a key.
    pub other_key: Option<&'static str>,
}

impl Contents {
    pub(super) fn read(bytes: &[u8]) -> Result<Self, String> {
        let mut contents = Self::default();
        for block in pem::blocks(bytes)? {
            contents.add(block)?;
        }
        Ok(contents)
    }

    fn add(&mut self, block: Block) -> Result<(), String> {
        let line = block.line;
        match block.label.as_str() {
            "" => self.add_der(&block.der)?,
            "CERTIFICATE" | "X509 CERTIFICATE" | "X.509 CERTIFICATE" | "TRUSTED CERTIFICATE" => {
                // What follows a trusted certificate is OpenSSL's own, and is not for clients.
                let (certificate, rest) =
                    Certificate::parse(&block.der, line).ok_or_else(|| {
                        format!("the block on line {line} is damaged, or is no X.509 certificate")
                    })?;
                self.add_certificate(certificate)?;
                self.add_leading_certificates(rest, line)?;
            }
            "ENCRYPTED PRIVATE KEY" => self.other_key = Some(ENCRYPTED_KEY),
            _ if block.is_encrypted => self.other_key = Some(ENCRYPTED_KEY),
            // Tools mix these labels up, so the bytes decide.
            "PRIVATE KEY" | "RSA PRIVATE KEY" | "EC PRIVATE KEY" => {
                match PrivateKeyDer::try_from(block.der) {
                    Ok(_) if self.keys.len() == MAX_KEYS => {
                        return Err(format!("it holds more than {MAX_KEYS} keys"));
                    }
                    Ok(key) => self.keys.push(key),
                    Err(_) => self.other_key = Some("a damaged private key; copy it again"),
                }
            }
            "OPENSSH PRIVATE KEY" => {
                self.other_key =
                    Some("a key in OpenSSH's format; convert it with ssh-keygen -p -m PKCS8");
            }
            "DSA PRIVATE KEY" => self.other_key = Some("a DSA key, which TLS no longer uses"),
            "PUBLIC KEY" | "RSA PUBLIC KEY" => {
                self.other_key
                    .get_or_insert("a public key; name the file with the private one");
            }
            "CERTIFICATE REQUEST" | "NEW CERTIFICATE REQUEST" => {
                self.other_certificate
                    .get_or_insert("a certificate request; have it signed first");
            }
            "PKCS7" | "CMS" | "PKCS #7 SIGNED DATA" => self.other_certificate = Some(PKCS_7),
            _ => {}
        }
        Ok(())
    }

    fn add_der(&mut self, der: &[u8]) -> Result<(), String> {
        let rest = self.add_leading_certificates(der, 1)?;
        let head = rest.get(..48).unwrap_or(rest);
        let mut standards = head
            .windows(PKCS.len() + 2)
            .filter_map(|bytes| bytes.strip_prefix(PKCS));
        match standards.next() {
            _ if rest.trim_ascii().is_empty() => {}
            Some([7, 1]) => {
                (self.other_certificate, self.other_key) = (Some(PKCS_12), Some(PKCS_12))
            }
            Some([7, _]) => self.other_certificate = Some(PKCS_7),
            Some([5 | 12, _]) => self.other_key = Some(ENCRYPTED_KEY),
            _ => {
                let key = PrivateKeyDer::try_from(rest.to_vec());
                self.keys.push(key.map_err(
                    |_| "it is not PEM, and not a whole certificate or private key in DER",
                )?);
            }
        }
        Ok(())
    }

    /// Returns the bytes that follow them.
    fn add_leading_certificates<'a>(
        &mut self,
        mut der: &'a [u8],
        line: usize,
    ) -> Result<&'a [u8], String> {
        while let Some((certificate, rest)) = Certificate::parse(der, line) {
            self.add_certificate(certificate)?;
            der = rest;
        }
        Ok(der)
    }

    fn add_certificate(&mut self, certificate: Certificate) -> Result<(), String> {
        if !self.has(&certificate) {
            self.certificates.push(certificate);
        }
        if self.certificates.len() > MAX_CERTIFICATES {
            return Err(format!(
                "it holds more than {MAX_CERTIFICATES} certificates"
            ));
        }
        Ok(())
    }

    pub(super) fn has(&self, certificate: &Certificate) -> bool {
        self.certificates
            .iter()
            .any(|own| own.der == certificate.der)
    }
}

impl Certificate {
    /// The certificate with which `der` starts, and the rest.
    fn parse(der: &[u8], line: usize) -> Option<(Self, &[u8])> {
        let (rest, parsed) = X509Certificate::from_der(der).ok()?;
        let seconds = |time: i64| u64::try_from(time).unwrap_or(0);
        let key = parsed.public_key();
        let names_curve = key
            .algorithm
            .parameters()
            .is_some_and(|curve| curve.tag() == Tag::Oid);
        let is_plain = names_curve && key.subject_public_key.data.starts_with(&[4]);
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
            has_odd_curve_key: key.algorithm.algorithm == OID_KEY_TYPE_EC_PUBLIC_KEY && !is_plain,
        };
        Some((certificate, rest))
    }

    /// Judges by the names alone. Checking signatures is the client's part.
    pub(super) fn has_issued(&self, other: &Self) -> bool {
        self.subject == other.issuer && other.subject != other.issuer
    }
}
