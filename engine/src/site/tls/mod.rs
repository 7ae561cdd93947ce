//! The TLS certificate: the operator's, or a self-signed one that is kept with the state.

mod chain;
mod contents;
mod generated;
mod pem;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use rustls::ServerConfig;
use rustls::sign::{CertifiedKey, SingleCertAndKey};

use self::chain::Chain;
pub(crate) use self::chain::Source;
use crate::base::Failure;
use crate::base::config::Config;
use crate::site::text;

/// The certificate, then its key.
const SELF_SIGNED_FILE: &str = "tls-self-signed.pem";
/// How long before a certificate's end the warnings start.
const NOTICE_DAYS: u64 = 30;
/// The end of the year 9999, which is the last that a certificate or a date in a message can have.
const LAST_UNIX_SECOND: u64 = 253_402_300_799;

/// A certificate chain and its key, ready to be served.
#[derive(Clone)]
pub(crate) struct Identity {
    pub server: Arc<ServerConfig>,
    /// The earliest end of a certificate in the chain, in Unix seconds.
    pub expires: Option<u64>,
    periods: Vec<Period>,
    remarks: Vec<String>,
}

/// When one certificate is valid, in Unix seconds.
#[derive(Clone)]
struct Period {
    /// Which certificate, as a message calls it.
    of: String,
    not_before: u64,
    not_after: u64,
}

/// The self-signed certificate and key in a state directory, if it has them.
pub(crate) fn kept_in(state_dir: &Path) -> Option<String> {
    std::fs::read_to_string(state_dir.join(SELF_SIGNED_FILE)).ok()
}

/// Gives a state directory this self-signed certificate and key.
pub(crate) fn keep_in(state_dir: &Path, pem: &str) -> Result<(), Failure> {
    let path = state_dir.join(SELF_SIGNED_FILE);
    generated::save(&path, pem).map_err(Failure::cannot(format_args!("write {}", path.display())))
}

impl Identity {
    /// From the files that the configuration names; `None` if it names none.
    pub(crate) fn configured(config: &Config) -> Result<Option<Self>, Failure> {
        let (Some(certificate), Some(key)) = (&config.tls.certificate, &config.tls.key) else {
            return Ok(None);
        };
        Self::from_files(certificate, key)
            .map(Some)
            .map_err(Failure::Settings)
    }

    /// The same certificate at every start if there is a state directory, else a new one.
    pub(crate) fn self_signed(
        server_name: &str,
        state_dir: Option<&Path>,
    ) -> Result<Self, Failure> {
        let Some(dir) = state_dir else {
            let pem = generated::generate(server_name)?;
            let source = Source {
                name: "the new self-signed pair",
                bytes: pem.as_bytes(),
            };
            return Self::parse(source, source).map_err(Failure::Run);
        };
        let path = dir.join(SELF_SIGNED_FILE);
        if !path.exists() {
            keep_in(dir, &generated::generate(server_name)?)?;
        }
        Self::from_files(&path, &path).map_err(|cause| {
            Failure::Run(format!(
                "{cause}; delete the file to have a new certificate made"
            ))
        })
    }

    /// What the operator should hear of. A text has dates and no countdown, so it stays the same.
    pub(crate) fn warnings(&self, now_unix: u64) -> Vec<String> {
        let of_time = self
            .periods
            .iter()
            .filter_map(|period| period.warning(now_unix));
        of_time.chain(self.remarks.iter().cloned()).collect()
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

    /// The error names the file at fault and the cause.
    pub(crate) fn parse(chain_file: Source<'_>, key_file: Source<'_>) -> Result<Self, String> {
        let Chain {
            certificates,
            key,
            remarks,
        } = Chain::read(chain_file, key_file)?;
        let name = chain_file.name;
        let periods = certificates
            .iter()
            .enumerate()
            .map(|(position, certificate)| Period {
                of: match position {
                    0 => format!("the TLS certificate in {name}"),
                    _ => format!(
                        "the chain's certificate on line {} of {name}",
                        certificate.line
                    ),
                },
                not_before: certificate.not_before,
                not_after: certificate.not_after,
            });
        let periods: Vec<_> = periods.collect();
        // The key is known to match. The check of rustls would refuse a version 1 certificate.
        let chain = certificates.into_iter().map(|certificate| certificate.der);
        let resolver = SingleCertAndKey::from(CertifiedKey::new(chain.collect(), key));
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let mut server = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(|error| format!("cannot set up TLS: {error}"))?
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(resolver));
        server.alpn_protocols = vec![b"dot".to_vec()];
        Ok(Self {
            server: Arc::new(server),
            expires: periods.iter().map(|period| period.not_after).min(),
            periods,
            remarks,
        })
    }
}

impl Period {
    fn warning(&self, now: u64) -> Option<String> {
        let date = |seconds: u64| {
            let time = UNIX_EPOCH + Duration::from_secs(seconds.min(LAST_UNIX_SECOND));
            humantime::format_rfc3339_seconds(time)
        };
        let (of, start, end) = (&self.of, date(self.not_before), date(self.not_after));
        if now > self.not_after {
            Some(format!(
                "{of} expired at {end}, so clients that check it refuse it; renew it and reload"
            ))
        } else if now < self.not_before {
            Some(format!(
                "{of} is not valid before {start}; check this machine's clock"
            ))
        } else if self.not_after - now <= NOTICE_DAYS * 86_400 {
            Some(format!(
                "{of} expires at {end}, within {NOTICE_DAYS} days; renew it and reload"
            ))
        } else {
            None
        }
    }
}
