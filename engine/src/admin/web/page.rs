//! The page. `maud` escapes every value that is put into it, so text from devices stays text.

use maud::{DOCTYPE, Markup, PreEscaped, html};
use srp_registry::{Host, HostView};

use crate::admin::latency::{Distribution, time};
use crate::admin::listing::{self, Filter, HostSummary, NamePattern, RefusalRow, ServiceRow};
use crate::admin::{Monitor, Status};
use crate::base::clock::span;
use crate::base::config::{Fingerprint, Prefix};

/// The page shows no more devices or refusals than this. The commands list them all.
const MAX_ROWS: usize = 50;
const LATENCY_SECONDS: u32 = 300;

pub(super) fn render(monitor: &Monitor, search: &str) -> String {
    let status = monitor.status();
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "srp-engine: " (status.zone) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 { "srp-engine" }
                p.note { (status.zone) " · version " (status.version) " · up " (span(status.uptime_seconds)) }
                (health(&status))
                (rates(monitor, &status))
                (latency(&monitor.recent_latencies(LATENCY_SECONDS).total))
                (devices(monitor, search))
                (refusals(monitor, search))
            }
        }
    };
    page.into_string()
}

fn health(status: &Status) -> Markup {
    let is_failing = status.is_failing();
    let conflicts = status.mdns.iter().flat_map(|mdns| &mdns.conflicts);
    html! {
        p.verdict.bad[is_failing] {
            @if is_failing { "Storage is failing, so updates get SERVFAIL." } @else { "Healthy: updates are accepted." }
        }
        @for warning in &status.warnings { p { b { "Warning: " } (warning) } }
        @for conflict in conflicts.take(MAX_ROWS) {
            p { b { "Conflict: " } code { (conflict.name) } " is held by " (conflict.rival.to_string()) " on " (conflict.interface) }
        }
    }
}

fn rates(monitor: &Monitor, status: &Status) -> Markup {
    let (then, earlier) = monitor.history.totals_a_minute_ago();
    let now = monitor.totals();
    let millis = monitor.clock.lease_time().saturating_sub(then).max(1000);
    let rate = |now: u64, earlier: u64| {
        format!(
            "{:.1}",
            now.saturating_sub(earlier) as f64 * 1e3 / millis as f64
        )
    };
    let tiles = [
        (status.hosts.to_string(), "hosts"),
        (status.services.to_string(), "services"),
        (
            rate(now.accepted, earlier.accepted),
            "updates accepted a second",
        ),
        (
            rate(now.refused, earlier.refused),
            "updates refused a second",
        ),
        (rate(now.queries, earlier.queries), "queries a second"),
        (
            rate(now.dropped, earlier.dropped),
            "messages dropped a second",
        ),
    ];
    html! {
        h2 { "Now" }
        p.note { "Rates are means over the last " (span(millis / 1000)) ". Reload the page for new figures." }
        div.tiles { @for (value, label) in tiles { div { b { (value) } (label) } } }
    }
}

fn latency(total: &Distribution) -> Markup {
    let bars = total.bars();
    let tallest = bars.iter().map(|bar| bar.1).max().unwrap_or(1);
    html! {
        h2 { "Latency of updates in the last 5 minutes" }
        @if bars.is_empty() {
            p.note { "There were no updates." }
        } @else {
            p.note {
                "Each bar counts the updates that took about that long, from receipt to reply. Half took at most "
                (time(total.p50_us)) ", 99% at most " (time(total.p99_us)) ", and the slowest " (time(total.max_us)) "."
            }
            div.bars {
                @for (label, count) in &bars {
                    span { (label) }
                    i style={ "width:" ((count * 100).div_ceil(tallest)) "%" } {}
                    span { (count) }
                }
            }
        }
    }
}

fn devices(monitor: &Monitor, search: &str) -> Markup {
    let found = (!search.is_empty()).then(|| find(monitor, search));
    html! {
        h2 { "Find a device" }
        form {
            input name="q" value=(search) aria-label="Search" placeholder="Part of a name, an address or prefix, or a key";
            button { "Search" }
        }
        @match found {
            None => {}
            Some(Err(cause)) => p { (cause) },
            Some(Ok((hosts, count))) => {
                p.note { "Matching hosts: " (count) @if count > MAX_ROWS { ", of which " (MAX_ROWS) " are shown" } "." }
                @for host in &hosts { (device(monitor, &host.view())) }
            }
        }
    }
}

/// Up to [`MAX_ROWS`] of the hosts that match, and how many do.
fn find(monitor: &Monitor, search: &str) -> Result<(Vec<Host>, usize), String> {
    let mut filter = Filter::default();
    if search.parse::<Prefix>().is_ok() {
        filter.prefix = Some(search.into());
    } else if search.parse::<Fingerprint>().is_ok() {
        filter.key = Some(search.into());
    } else {
        filter.name = Some(containing(search));
    }
    let settings = monitor.settings.load_full();
    let matcher = filter.matcher(&settings.rules.zone, monitor.clock.lease_time());
    let matcher = matcher.map_err(|failure| failure.to_string())?;
    let mut count = 0;
    let hosts = monitor.registry.hosts_where(|host| {
        let is_match = matcher.takes_host(host) || matcher.services_of(host).next().is_some();
        count += usize::from(is_match);
        is_match && count <= MAX_ROWS
    });
    Ok((hosts, count))
}

/// The pattern for the names that hold `text`. A final dot marks a whole name.
fn containing(text: &str) -> String {
    if text.ends_with('.') {
        text.into()
    } else {
        format!("*{text}*")
    }
}

fn device(monitor: &Monitor, host: &HostView<'_>) -> Markup {
    let settings = monitor.settings.load();
    let origin = settings.rules.zone.origin();
    let now = monitor.clock.lease_time();
    let summary = HostSummary::of(host, origin, now);
    let services = host
        .live_instances(now)
        .map(|one| ServiceRow::of(host, &one, origin, now));
    html! {
        article {
            b { code { (summary.name) } }
            p {
                @for address in &summary.addresses { code { (address.to_string()) } " · " }
                @match summary.lease_seconds_left {
                    0 => "its lease has ended",
                    left => { "lease " (span(left)) }
                }
                " · key lease " (span(summary.key_lease_seconds_left))
            }
            p.note { "Key " code { (Fingerprint::of(host.key).to_string()) } }
            @for service in services.take(MAX_ROWS) {
                p {
                    code { (service.name) } " port " (service.port)
                    @for text in service.subtypes.iter().chain(&service.txt) { " · " code { (text) } }
                }
            }
        }
    }
}

fn refusals(monitor: &Monitor, search: &str) -> Markup {
    let settings = monitor.settings.load_full();
    let is_name = !search.is_empty()
        && search.parse::<Prefix>().is_err()
        && search.parse::<Fingerprint>().is_err();
    let pattern = containing(search)
        .parse::<NamePattern>()
        .ok()
        .filter(|_| is_name);
    let table = &monitor.records.refusals;
    let now = monitor.clock.read();
    let (rows, _) = listing::refusals(
        table,
        pattern.as_ref(),
        &monitor.registry,
        &settings.rules.zone,
        now,
    );
    html! {
        h2 { "Refused devices" @if pattern.is_some() { " that match" } ": " (rows.len()) }
        p.note { "This is the latest refusal of each, newest first. " code { "srp-engine refusals" } " lists them all." }
        @for row in rows.take(MAX_ROWS) { (refusal(&row)) }
    }
}

fn refusal(row: &RefusalRow) -> Markup {
    html! {
        article {
            b { code { (row.device.as_deref().unwrap_or("(unreadable)")) } }
            p { (row.rcode) ": " (row.cause) @if let Some(name) = row.name.as_ref().filter(|_| row.name != row.device) { ": " code { (name) } } }
            @if let Some(holder) = &row.holder {
                p {
                    "Held by " code { (holder.host) } " with key " code { (holder.key_fingerprint) }
                    ". The name is free in " (span(holder.key_lease_seconds_left)) "."
                }
            }
            p { b { "To do: " } @if row.accepted_since { "nothing: the device has registered since" } @else { (row.advice) } "." }
            p.note {
                (span(row.seconds_ago)) " ago from " (row.source.to_string())
                @if let Some(key) = &row.key_fingerprint { " with key " code { (key) } }
            }
        }
    }
}
