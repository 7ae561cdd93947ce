//! The engine as a TLS client, of etcd.

use std::path::Path;
use std::sync::Arc;

use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore};

use super::chain::{Chain, Source};
use super::contents::Contents;
use crate::site::text;

/// Trusts only the certificates in `ca`, and shows the certificate and key of `identity` if it is asked.
pub(crate) fn client_config(
    ca: &Path,
    identity: Option<(&Path, &Path)>,
    protocol: &[u8],
) -> Result<Arc<ClientConfig>, String> {
    let in_ca = |cause| format!("{}: {cause}", ca.display());
    let trusted = Contents::read(&text::read_bytes(ca)?).map_err(in_ca)?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(trusted.certificates.into_iter().map(|one| one.der));
    if roots.is_empty() {
        return Err(in_ca("it holds no usable certificate".into()));
    }
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| format!("cannot set up TLS: {error}"))?
        .with_root_certificates(roots);
    let mut config = match identity {
        Some((certificate, key)) => {
            let own = SingleCertAndKey::from(read_identity(certificate, key)?);
            builder.with_client_cert_resolver(Arc::new(own))
        }
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = vec![protocol.into()];
    Ok(Arc::new(config))
}

fn read_identity(certificate: &Path, key: &Path) -> Result<CertifiedKey, String> {
    let chain = Chain::read(
        Source {
            name: &certificate.display().to_string(),
            bytes: &text::read_bytes(certificate)?,
        },
        Source {
            name: &key.display().to_string(),
            bytes: &text::read_bytes(key)?,
        },
    );
    // Those messages were written for the engine's own certificate.
    let chain = chain.map_err(|cause| {
        (cause.replace(
            "tls.certificate and tls.key",
            "cluster.certificate and cluster.key",
        ))
        .replace("the server's certificate", "the certificate")
    })?;
    let certificates = chain.certificates.into_iter().map(|one| one.der);
    Ok(CertifiedKey::new(certificates.collect(), chain.key))
}
