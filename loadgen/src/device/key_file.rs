//! The private key of a real device.

use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING as P256, EcdsaKeyPair, KeyPair};
use hickory_proto::rr::Name;

use super::description::Description;
use super::message::{PublicKey, Signature, UpdateParams, Writer};
use crate::error::{Error, Result};
use crate::{pem, terminal};

/// A key that is safe to use for real: aws-lc-rs signs with a fresh random nonce each time.
pub(crate) struct DeviceKey(EcdsaKeyPair);

impl DeviceKey {
    /// Reads a PKCS #8 or SEC 1 key. A missing file is made; an existing one is never changed.
    pub(crate) fn load_or_create(path: &Path) -> Result<Self> {
        if !path.exists() {
            return Self::create(path);
        }
        let mut blocks = pem::read(path)?;
        blocks.retain(|block| block.label.is_empty() || block.label.ends_with("PRIVATE KEY"));
        let pair = |block: &pem::Block| {
            EcdsaKeyPair::from_private_key_der(&P256, block.der.as_ref()?).ok()
        };
        // The first key is the device's identity, so a later one is not used when the first is
        // unreadable.
        let cause = match blocks.first().map(|block| (block, pair(block))) {
            Some((_, Some(pair))) => return Ok(Self(pair)),
            Some((block, _)) if block.is_encrypted => {
                "an encrypted key; decrypt it with openssl pkey -in FILE -out NEW_FILE"
            }
            Some((block, _)) if block.der.is_none() => "a key that is cut short, or is not base64",
            Some((block, _)) if block.label.starts_with("OPENSSH") => {
                "a key in OpenSSH's format; convert it with ssh-keygen -p -m PKCS8"
            }
            Some((block, _)) if !block.label.is_empty() => "a key that is not a P-256 key",
            _ => "no unencrypted P-256 private key in PEM or DER",
        };
        Err(Error::Settings(format!("{} holds {cause}", path.display())))
    }

    pub(crate) fn generate() -> Result<Self> {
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

    pub(crate) fn public(&self) -> PublicKey {
        *self
            .0
            .public_key()
            .as_ref()
            .last_chunk()
            .expect("an uncompressed P-256 point has 65 bytes")
    }

    /// A signed update for `device`.
    pub(crate) fn update(
        &self,
        zone: &Name,
        device: &Description,
        params: UpdateParams,
    ) -> Result<Vec<u8>> {
        let mut signature = None;
        let sign = |data: &[u8]| {
            signature = self.sign(data);
            signature.unwrap_or([0; 64])
        };
        let request = Writer::default()
            .update(zone, device, &self.public(), params, sign)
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
