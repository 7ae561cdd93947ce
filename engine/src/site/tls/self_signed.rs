//! Generates a self-signed certificate, and saves it.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use crate::base::Failure;

/// Returns a new certificate followed by its key, in PEM.
pub(super) fn generate(server_name: &str) -> Result<String, Failure> {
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

/// Writes a temporary file and renames it, so that a crash leaves the whole file or none.
pub(super) fn save(path: &Path, pem: &str) -> io::Result<()> {
    let temporary = path.with_extension("new");
    let mut file = OpenOptions::new()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o600)
        .open(&temporary)?;
    file.write_all(pem.as_bytes())?;
    file.sync_all()?;
    fs::rename(&temporary, path)?;
    path.parent()
        .map_or(Ok(()), |dir| File::open(dir)?.sync_all())
}
