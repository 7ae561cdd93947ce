//! The TLS certificate: the operator's, or a self-signed one that is kept with the state.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::Failure;
use crate::config::{Config, text};

/// The certificate, then its key.
const SELF_SIGNED_FILE: &str = "tls-self-signed.pem";

/// From the files that the configuration names; `None` if it names none.
pub(crate) fn configured(config: &Config) -> Result<Option<Arc<ServerConfig>>, Failure> {
    let (Some(certificate), Some(key)) = (&config.tls.certificate, &config.tls.key) else {
        return Ok(None);
    };
    from_files(certificate, key)
        .map(Some)
        .map_err(Failure::Settings)
}

/// The same certificate at every start if there is a state directory, else a new one.
pub(crate) fn self_signed(
    server_name: &str,
    state_dir: Option<&Path>,
) -> Result<Arc<ServerConfig>, Failure> {
    let Some(path) = state_dir.map(|dir| dir.join(SELF_SIGNED_FILE)) else {
        let pem = generate(server_name)?;
        return from_pem((&pem, "the new certificate"), (&pem, "the new key"))
            .map_err(Failure::Run);
    };
    if !path.exists() {
        save(&path, &generate(server_name)?)
            .map_err(Failure::cannot(format_args!("write {}", path.display())))?;
    }
    from_files(&path, &path).map_err(|cause| {
        Failure::Run(format!(
            "{cause}; delete the file to have a new certificate made"
        ))
    })
}

fn generate(server_name: &str) -> Result<String, Failure> {
    let make = || {
        let key = rcgen::KeyPair::generate()?;
        let mut params = rcgen::CertificateParams::new([server_name.to_owned()])?;
        params
            .distinguished_name
            .push(rcgen::DnType::CommonName, "srp-engine");
        Ok::<_, rcgen::Error>(params.self_signed(&key)?.pem() + &key.serialize_pem())
    };
    make().map_err(Failure::cannot("make a self-signed certificate"))
}

/// Written aside and renamed, so that a crash leaves the whole file or none.
fn save(path: &Path, pem: &str) -> io::Result<()> {
    let draft = path.with_extension("new");
    let mut file = OpenOptions::new()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o600)
        .open(&draft)?;
    file.write_all(pem.as_bytes())?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    path.parent()
        .map_or(Ok(()), |dir| File::open(dir)?.sync_all())
}

fn from_files(certificate: &Path, key: &Path) -> Result<Arc<ServerConfig>, String> {
    let read = |path| {
        text::read(path)
            .map_err(|cause| format!("{cause}; the engine's user needs to read it, in PEM form"))
    };
    from_pem(
        (&read(certificate)?, &certificate.display().to_string()),
        (&read(key)?, &key.display().to_string()),
    )
}

/// Each argument is PEM text and where it came from.
fn from_pem(
    (chain, chain_from): (&str, &str),
    (key, key_from): (&str, &str),
) -> Result<Arc<ServerConfig>, String> {
    let chain = CertificateDer::pem_slice_iter(chain.as_bytes())
        .collect::<Result<Vec<_>, _>>()
        .ok()
        .filter(|chain| !chain.is_empty());
    let chain = chain.ok_or_else(|| format!("{chain_from} holds no readable PEM certificate"))?;
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
        .map_err(|_| format!("{key_from} holds no PEM private key without a passphrase"))?;
    let mut config = ServerConfig::builder_with_provider(Arc::new(
        rustls::crypto::aws_lc_rs::default_provider(),
    ))
    .with_safe_default_protocol_versions()
    .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
    .map_err(|error| {
        format!("{key_from} is not a usable key for the first certificate in {chain_from}: {error}")
    })?;
    config.alpn_protocols = vec![b"dot".to_vec()];
    Ok(Arc::new(config))
}
