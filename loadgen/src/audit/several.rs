//! Audits each of several servers that share one zone.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::Auditor;
use crate::device::fleet::FleetSpec;
use crate::device::profile::Identity;
use crate::progress::Progress;
use crate::results::{Audit, AuditedServer};

/// One server may still be applying what another has just acknowledged.
const SHORTEST_WAIT: Duration = Duration::from_secs(2);

/// The sum of the servers' audits. A server that has died is named, and is no fault unless all have.
pub(crate) fn audit_all(
    auditors: &[Auditor],
    spec: &FleetSpec,
    registered: &dyn Fn(u32) -> Option<Identity>,
    progress: Progress,
    interrupted: &AtomicBool,
) -> Audit {
    if let [only] = auditors {
        return only.run(spec, registered, progress, interrupted);
    }
    let mut total = Audit::default();
    for auditor in auditors {
        let server = auditor.endpoint.address.to_string();
        let auditor = Auditor {
            wait: auditor.wait.max(SHORTEST_WAIT),
            ..auditor.clone()
        };
        let answered = auditor.check_server(spec).is_ok();
        let mut audit = match answered {
            true => auditor.run(spec, registered, progress, interrupted),
            false => Audit::default(),
        };
        for finding in &mut audit.findings {
            *finding = format!("{server}: {finding}");
        }
        audit.servers = vec![AuditedServer {
            server,
            answered,
            checked: audit.checked,
            missing: audit.missing,
            stale: audit.stale,
        }];
        // Each audit covers the same devices.
        let (devices, skipped) = (
            total.devices.max(audit.devices),
            total.skipped.max(audit.skipped),
        );
        total.merge(audit);
        (total.devices, total.skipped) = (devices, skipped);
    }
    if !auditors.is_empty() && !total.performed {
        total.performed = true;
        total.unanswered += 1;
        total.add_finding(|| "none of the servers answers".into());
    }
    total
}
