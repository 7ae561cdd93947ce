//! The validity period of each certificate, and the warnings about it.

use std::time::{Duration, UNIX_EPOCH};

use super::certificate::Certificate;

/// The warnings start this many days before a certificate expires.
const EXPIRY_WARNING_DAYS: u64 = 30;
/// The last second of the year 9999. Neither X.509 nor RFC 3339 can express a later time.
const LAST_UNIX_SECOND: u64 = 253_402_300_799;

/// When one certificate is valid, in Unix seconds.
#[derive(Clone)]
pub(super) struct Validity {
    /// How a warning refers to the certificate.
    description: String,
    not_before: u64,
    pub not_after: u64,
}

impl Validity {
    /// `chain` starts with the leaf, and was read from the file `file_name`.
    pub(super) fn of_chain(chain: &[Certificate], file_name: &str) -> Vec<Self> {
        let validity = |(position, certificate): (usize, &Certificate)| Self {
            description: match position {
                0 => format!("the TLS certificate in {file_name}"),
                _ => format!(
                    "the chain's certificate on line {} of {file_name}",
                    certificate.line
                ),
            },
            not_before: certificate.not_before,
            not_after: certificate.not_after,
        };
        chain.iter().enumerate().map(validity).collect()
    }

    pub(super) fn warning(&self, now: u64) -> Option<String> {
        let date = |seconds: u64| {
            let time = UNIX_EPOCH + Duration::from_secs(seconds.min(LAST_UNIX_SECOND));
            humantime::format_rfc3339_seconds(time)
        };
        let description = &self.description;
        let start = date(self.not_before);
        let end = date(self.not_after);
        if now > self.not_after {
            Some(format!(
                "{description} expired at {end}, so clients that check it refuse it; renew it and reload"
            ))
        } else if now < self.not_before {
            Some(format!(
                "{description} is not valid before {start}; check this machine's clock"
            ))
        } else if self.not_after - now <= EXPIRY_WARNING_DAYS * 86_400 {
            Some(format!(
                "{description} expires at {end}, within {EXPIRY_WARNING_DAYS} days; renew it and reload"
            ))
        } else {
            None
        }
    }
}
