//! The metrics of mDNS and of forwarding.

use prometheus::proto::MetricType;

use super::families::{Page, counter, gauge};
use crate::admin::Monitor;
use crate::base::Family;
use crate::publish::mdns::MdnsStatus;

pub(super) fn add_mdns(page: &mut Page, status: &MdnsStatus) {
    let events = (status.counts.iter()).map(|(event, &count)| counter(&[("event", event)], count));
    page.counters(
        "srp_mdns_events_total",
        "What the mDNS proxies have done, by event.",
        events,
    );
    let interfaces = (status.interfaces.iter()).map(|one| {
        gauge(
            &[("interface", &one.name)],
            u8::from(one.problem.is_none()).into(),
        )
    });
    page.add(
        "srp_mdns_interface_up",
        "1 while mDNS works on the interface.",
        MetricType::GAUGE,
        interfaces,
    );
    page.gauge(
        "srp_mdns_conflicts",
        "Registered names that are not advertised, because another responder holds them.",
        status.conflicting_names as f64,
    );
}

pub(super) fn add_forwarding(page: &mut Page, monitor: &Monitor) {
    let outcomes = (monitor.counts(Family::Forwarded))
        .map(|(outcome, count)| counter(&[("outcome", outcome)], count));
    page.counters(
        "srp_forwarded_total",
        "Queries for outside names, by outcome.",
        outcomes,
    );
}
