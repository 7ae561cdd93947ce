//! The client side of DNS over TLS (RFC 7858).

use std::io;
use std::path::Path;
use std::sync::Arc;

use rustls::crypto;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection};

use super::verifier::Verifier;
use crate::error::{Error, Result};

pub(crate) const DEFAULT_PORT: u16 = 853;

#[derive(Clone)]
pub(crate) struct Tls {
    config: Arc<ClientConfig>,
    name: ServerName<'static>,
}

/// Which certificates to accept.
#[derive(Clone)]
pub(crate) struct Trust(Arc<ClientConfig>);

impl Trust {
    /// Without a `ca_file` any certificate is accepted, which is the opportunistic privacy of SRP
    /// requesters.
    ///
    /// `is_name_given` says that the user set `--tls-name`, so that the certificate must have that
    /// name.
    pub(crate) fn new(ca_file: Option<&Path>, is_name_given: bool) -> Result<Self> {
        let provider = Arc::new(crypto::aws_lc_rs::default_provider());
        let verifier = Verifier::new(&provider, ca_file, is_name_given)?;
        let mut config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(Error::during("set up TLS"))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth();
        config.alpn_protocols = vec![b"dot".to_vec()];
        // Separate devices share no session, so each connection costs the server a full handshake.
        config.resumption = rustls::client::Resumption::disabled();
        Ok(Self(Arc::new(config)))
    }

    pub(crate) fn server(&self, name: &str) -> Result<Tls> {
        let name = ServerName::try_from(name.to_owned()).map_err(|_| {
            Error::Settings(format!(
                "{name:?} is not a valid TLS server name; set --tls-name"
            ))
        })?;
        Ok(Tls {
            config: self.0.clone(),
            name,
        })
    }
}

impl Tls {
    pub(super) fn connect(&self) -> io::Result<ClientConnection> {
        ClientConnection::new(self.config.clone(), self.name.clone()).map_err(io::Error::other)
    }
}
