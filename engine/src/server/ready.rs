//! Says that the engine serves: the start-up line, and the notification to systemd.

use std::io::Write;
use std::path::Path;

use sd_notify::NotifyState;

use crate::admin::Status;
use crate::base::config::LogFormat;

/// Scripts wait for this line, so it is written at any log level.
pub(super) fn announce(status: Status, control: &Path, format: LogFormat) {
    let list = |addresses: &[std::net::SocketAddr]| {
        addresses
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join(",")
    };
    let state = match (status.storage, &status.cluster) {
        (Some(storage), _) => storage.directory,
        (None, Some(_)) => "cluster".into(),
        (None, None) => "ephemeral".into(),
    };
    let fields = [
        ("listen", list(&status.listen)),
        ("tls", list(&status.tls_listen)),
        ("metrics", list(status.metrics.as_slice())),
        ("web", list(status.web.as_slice())),
        ("io", status.io),
        ("verifier", status.verifier),
        ("shards", status.shards.to_string()),
        ("zone", status.zone),
        ("hosts", (status.hosts + status.reserved_hosts).to_string()),
        ("state", state),
        (
            "node",
            status.cluster.map(|own| own.node).unwrap_or_default(),
        ),
        ("control", control.display().to_string()),
    ];
    let fields = fields.into_iter().filter(|(_, value)| !value.is_empty());
    let line = match format {
        LogFormat::Text => fields.fold("srp-engine ready:".to_owned(), |line, (key, value)| {
            format!("{line} {key}={value}")
        }),
        LogFormat::Json => {
            let now = humantime::format_rfc3339_micros(std::time::SystemTime::now()).to_string();
            let usual = [
                ("timestamp", now),
                ("level", "INFO".into()),
                ("message", "ready".into()),
            ];
            usual
                .into_iter()
                .chain(fields)
                .collect::<serde_json::Value>()
                .to_string()
        }
    };
    let _ = std::io::stderr().write_all((line + "\n").as_bytes());
    let _ = sd_notify::notify(&[NotifyState::Ready]);
}
