//! The TLS certificate: the operator's, or a self-signed one that is kept with the state.

mod certificate;
mod chain;
mod client;
mod contents;
mod pem;
mod self_signed;
#[cfg(test)]
mod tests;
mod validity;

use std::path::Path;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::sign::{CertifiedKey, SigningKey, SingleCertAndKey};

use self::certificate::Certificate;
use self::chain::Chain;
pub(crate) use self::chain::Source;
pub(crate) use self::client::client_config;
use self::validity::Validity;
use crate::base::Failure;
use crate::base::config::Config;
use crate::site::text;

/// This file in the state directory holds the certificate and then its key.
const SELF_SIGNED_FILE: &str = "tls-self-signed.pem";

/// A certificate chain and its key, ready to be served.
#[derive(Clone)]
pub(crate) struct Identity {
    pub server: Arc<ServerConfig>,
    /// The earliest expiry of any certificate in the chain, in Unix seconds.
    pub expires: Option<u64>,
    validities: Vec<Validity>,
    file_warnings: Vec<String>,
}

/// Reads the self-signed certificate and key from a state directory, if it has them.
pub(crate) fn kept_in(state_dir: &Path) -> Option<String> {
    std::fs::read_to_string(state_dir.join(SELF_SIGNED_FILE)).ok()
}

/// Writes a self-signed certificate and key to a state directory.
pub(crate) fn keep_in(state_dir: &Path, pem: &str) -> Result<(), Failure> {
    let path = state_dir.join(SELF_SIGNED_FILE);
    self_signed::save(&path, pem).map_err(Failure::cannot(format_args!("write {}", path.display())))
}

impl Identity {
    /// Loads the files that the configuration names. Returns `None` if it names none.
    pub(crate) fn configured(config: &Config) -> Result<Option<Self>, Failure> {
        let (Some(certificate), Some(key)) = (&config.tls.certificate, &config.tls.key) else {
            return Ok(None);
        };
        Self::from_files(certificate, key)
            .map(Some)
            .map_err(Failure::Settings)
    }

    /// Loads the self-signed certificate from the state directory, and makes it on first use.
    /// Without a state directory, every call makes a new one.
    pub(crate) fn self_signed(
        server_name: &str,
        state_dir: Option<&Path>,
    ) -> Result<Self, Failure> {
        let Some(dir) = state_dir else {
            let pem = self_signed::generate(server_name)?;
            let source = Source {
                name: "the new self-signed pair",
                bytes: pem.as_bytes(),
            };
            return Self::parse(source, source).map_err(Failure::Run);
        };
        let path = dir.join(SELF_SIGNED_FILE);
        if !path.exists() {
            keep_in(dir, &self_signed::generate(server_name)?)?;
        }
        Self::from_files(&path, &path).map_err(|cause| {
            Failure::Run(format!(
                "{cause}; delete the file to have a new certificate made"
            ))
        })
    }

    /// Returns the warnings for the operator. They give dates and no countdown, so that their text
    /// stays the same from one call to the next.
    pub(crate) fn warnings(&self, now_unix: u64) -> Vec<String> {
        let date_warnings = self
            .validities
            .iter()
            .filter_map(|validity| validity.warning(now_unix));
        date_warnings
            .chain(self.file_warnings.iter().cloned())
            .collect()
    }

    fn from_files(certificate: &Path, key: &Path) -> Result<Self, String> {
        let read = |path| {
            text::read_bytes(path)
                .map_err(|cause| format!("{cause}; the engine's user needs to read it"))
        };
        Self::parse(
            Source {
                name: &certificate.display().to_string(),
                bytes: &read(certificate)?,
            },
            Source {
                name: &key.display().to_string(),
                bytes: &read(key)?,
            },
        )
    }

    /// Builds an identity from the contents of the two files. An error names the file at fault and
    /// the cause.
    pub(crate) fn parse(chain_file: Source<'_>, key_file: Source<'_>) -> Result<Self, String> {
        let chain = Chain::read(chain_file, key_file)?;
        let validities = Validity::of_chain(&chain.certificates, chain_file.name);
        Ok(Self {
            server: Arc::new(server_config(chain.certificates, chain.key)?),
            expires: validities.iter().map(|validity| validity.not_after).min(),
            validities,
            file_warnings: chain.warnings,
        })
    }
}

/// Sets rustls up to serve DNS over TLS with this chain and key.
fn server_config(
    certificates: Vec<Certificate>,
    key: Arc<dyn SigningKey>,
) -> Result<ServerConfig, String> {
    // `Chain::read` has matched the key to the certificate. rustls is not asked to check that
    // again, because it would refuse a version 1 certificate.
    let chain = certificates.into_iter().map(|certificate| certificate.der);
    let resolver = SingleCertAndKey::from(CertifiedKey::new(chain.collect(), key));
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let mut server = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| format!("cannot set up TLS: {error}"))?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(resolver));
    server.alpn_protocols = vec![b"dot".to_vec()];
    Ok(server)
}
