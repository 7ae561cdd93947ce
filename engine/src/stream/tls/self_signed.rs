//! Makes and keeps a self-signed certificate.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use crate::Failure;

/// The certificate, then its key, in PEM.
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

/// Written aside and renamed, so that a crash leaves the whole file or none.
pub(super) fn save(path: &Path, pem: &str) -> io::Result<()> {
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
