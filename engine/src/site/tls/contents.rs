//! Sorts the blocks of a file into certificates, private keys, and things that the engine cannot
//! use.

use rustls::pki_types::PrivateKeyDer;

use super::certificate::Certificate;
use super::pem::{self, Block};

/// This is far more than clients accept, which is about ten certificates and 64 KiB.
const MAX_CERTIFICATES: usize = 256;
const MAX_KEYS: usize = 16;
/// The OID 1.2.840.113549.1 in DER. The arc after it is the number of a PKCS standard.
const PKCS_OID: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01";

const ENCRYPTED_KEY: &str = "an encrypted private key, and the engine cannot ask for a passphrase; decrypt it with openssl pkey -in FILE -out NEW_FILE";
const PKCS_7: &str = "a PKCS #7 bundle; convert it with openssl pkcs7 -print_certs";
const PKCS_12: &str = "a PKCS #12 bundle; convert it with openssl pkcs12 -nodes";

#[derive(Default)]
pub(super) struct Contents {
    /// The certificates in the file's order, without duplicates.
    pub certificates: Vec<Certificate>,
    pub keys: Vec<PrivateKeyDer<'static>>,
    /// Describes a block that may have been meant as a certificate, and says how to fix it.
    pub unusable_certificate: Option<&'static str>,
    /// Describes a block that may have been meant as a private key, and says how to fix it.
    pub unusable_key: Option<&'static str>,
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
                // OpenSSL appends its trust settings to a trusted certificate. They must not be
                // sent to clients.
                let (certificate, rest) =
                    Certificate::parse(&block.der, line).ok_or_else(|| {
                        format!("the block on line {line} is damaged, or is no X.509 certificate")
                    })?;
                self.add_certificate(certificate)?;
                self.add_leading_certificates(rest, line)?;
            }
            "ENCRYPTED PRIVATE KEY" => self.unusable_key = Some(ENCRYPTED_KEY),
            _ if block.is_encrypted => self.unusable_key = Some(ENCRYPTED_KEY),
            // Tools mix these labels up, so the DER decides which kind of key this is.
            "PRIVATE KEY" | "RSA PRIVATE KEY" | "EC PRIVATE KEY" => {
                match PrivateKeyDer::try_from(block.der) {
                    Ok(_) if self.keys.len() == MAX_KEYS => {
                        return Err(format!("it holds more than {MAX_KEYS} keys"));
                    }
                    Ok(key) => self.keys.push(key),
                    Err(_) => self.unusable_key = Some("a damaged private key; copy it again"),
                }
            }
            "OPENSSH PRIVATE KEY" => {
                self.unusable_key =
                    Some("a key in OpenSSH's format; convert it with ssh-keygen -p -m PKCS8");
            }
            "DSA PRIVATE KEY" => self.unusable_key = Some("a DSA key, which TLS no longer uses"),
            "PUBLIC KEY" | "RSA PUBLIC KEY" => {
                self.unusable_key
                    .get_or_insert("a public key; name the file with the private one");
            }
            "CERTIFICATE REQUEST" | "NEW CERTIFICATE REQUEST" => {
                self.unusable_certificate
                    .get_or_insert("a certificate request; have it signed first");
            }
            "PKCS7" | "CMS" | "PKCS #7 SIGNED DATA" => self.unusable_certificate = Some(PKCS_7),
            _ => {}
        }
        Ok(())
    }

    /// Reads a DER file. It has no labels, so an OID near the start tells a bundle or an encrypted
    /// key from a plain key.
    fn add_der(&mut self, der: &[u8]) -> Result<(), String> {
        let rest = self.add_leading_certificates(der, 1)?;
        let head = rest.get(..48).unwrap_or(rest);
        let mut pkcs_arcs = head
            .windows(PKCS_OID.len() + 2)
            .filter_map(|bytes| bytes.strip_prefix(PKCS_OID));
        match pkcs_arcs.next() {
            _ if rest.trim_ascii().is_empty() => {}
            Some([7, 1]) => {
                self.unusable_certificate = Some(PKCS_12);
                self.unusable_key = Some(PKCS_12);
            }
            Some([7, _]) => self.unusable_certificate = Some(PKCS_7),
            Some([5 | 12, _]) => self.unusable_key = Some(ENCRYPTED_KEY),
            _ => {
                let key = PrivateKeyDer::try_from(rest.to_vec());
                self.keys.push(key.map_err(
                    |_| "it is not PEM, and not a whole certificate or private key in DER",
                )?);
            }
        }
        Ok(())
    }

    /// Adds the certificates at the start of `der`, and returns the bytes that follow them.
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
