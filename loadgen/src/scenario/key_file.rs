//! The private key of a real device.

use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING as P256, EcdsaKeyPair, KeyPair};
use hickory_proto::rr::Name;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;

use crate::device::description::Description;
use crate::device::keys::{PublicKey, Signature};
use crate::device::message::{Envelope, Writer};
use crate::error::{Error, Result};
use crate::input::read_text;
use crate::limits::MAX_SETTINGS_FILE_BYTES;
use crate::terminal;

/// Signs with aws-lc-rs and a fresh random nonce each time.
pub(super) struct DeviceKey(EcdsaKeyPair);

impl DeviceKey {
    /// Reads a PKCS #8 or SEC 1 key in PEM. A missing file is made; an existing one is never changed.
    pub(super) fn load_or_create(path: &Path) -> Result<Self> {
        if !path.exists() {
            return Self::create(path);
        }
        let text = read_text(path, MAX_SETTINGS_FILE_BYTES)?;
        let der = PrivateKeyDer::from_pem_slice(text.as_bytes()).ok();
        der.and_then(|der| EcdsaKeyPair::from_private_key_der(&P256, der.secret_der()).ok())
            .map(Self)
            .ok_or_else(|| {
                Error::Settings(format!(
                    "{} holds no unencrypted P-256 private key in PEM",
                    path.display()
                ))
            })
    }

    pub(super) fn generate() -> Result<Self> {
        EcdsaKeyPair::generate(&P256)
            .map(Self)
            .map_err(Error::during("make a key"))
    }

    fn create(path: &Path) -> Result<Self> {
        let Self(pair) = Self::generate()?;
        let der = pair.to_pkcs8v1().map_err(Error::during("encode the key"))?;
        let lines: Vec<String> = der
            .as_ref()
            .chunks(48)
            .map(|line| data_encoding::BASE64.encode(line))
            .collect();
        let pem = format!(
            "-----BEGIN PRIVATE KEY-----\n{}\n-----END PRIVATE KEY-----\n",
            lines.join("\n")
        );
        OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(path)
            .and_then(|mut file| {
                file.write_all(pem.as_bytes())
                    .and_then(|()| file.sync_all())
            })
            .map_err(|error| {
                Error::Settings(format!("cannot write {}: {error}", path.display()))
            })?;
        terminal::note(&format!("made a new key in {}", path.display()));
        Ok(Self(pair))
    }

    pub(super) fn public(&self) -> PublicKey {
        *self
            .0
            .public_key()
            .as_ref()
            .last_chunk()
            .expect("an uncompressed P-256 point has 65 bytes")
    }

    /// A signed update for `device`.
    pub(super) fn update(
        &self,
        zone: &Name,
        device: &Description,
        envelope: Envelope,
    ) -> Result<Vec<u8>> {
        let mut signature = None;
        let sign = |data: &[u8]| {
            signature = self.sign(data);
            signature.unwrap_or([0; 64])
        };
        let request = Writer::default()
            .update(zone, device, &self.public(), envelope, sign)
            .to_vec();
        signature
            .map(|_| request)
            .ok_or_else(|| Error::Run("cannot sign the update".to_owned()))
    }

    fn sign(&self, data: &[u8]) -> Option<Signature> {
        self.0
            .sign(&SystemRandom::new(), data)
            .ok()?
            .as_ref()
            .try_into()
            .ok()
    }
}
