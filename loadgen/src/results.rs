//! A run as `--json` saves it. The field names are a promise to users, and the comments are the
//! descriptions in `schema/report.schema.json`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::limits::MAX_FINDINGS;
use crate::terminal::one_line;

/// The version of the JSON. It rises when a field is removed or changes its meaning.
pub(crate) const FORMAT: u32 = 1;

/// One run of srp-loadgen. The figures at the top level sum the phases marked `measured`.
#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Report {
    /// `PASSED: ` and the main result, or `FAILED: ` and the first of `failures`. Its words may change.
    #[serde(default)]
    pub(crate) verdict: String,
    /// The version of this layout.
    pub(crate) format: u32,
    /// `storm`, `steady`, `ramp`, `capacity`, `compare` or `audit`.
    pub(crate) scenario: String,
    pub(crate) label: Option<String>,
    pub(crate) started_unix_ms: u64,
    /// True exactly when the exit status is 0.
    pub(crate) passed: bool,
    pub(crate) interrupted: bool,
    /// Why the run did not pass.
    pub(crate) failures: Vec<String>,
    /// What else a reader must know to trust the figures.
    pub(crate) notes: Vec<String>,
    pub(crate) settings: RunSettings,
    /// How `--transport auto` chose the server and transport in `settings`; null with any other transport.
    pub(crate) tls_discovery: Option<TlsDiscovery>,
    /// Updates of the measured phases that went as plain DNS because TLS had failed at endpoints marked `testing`.
    #[serde(default)]
    pub(crate) tls_fallbacks: u64,
    #[serde(flatten)]
    pub(crate) figures: Figures,
    /// Of a storm's slowest wave.
    pub(crate) recovery: Option<Recovery>,
    pub(crate) audit: Audit,
    pub(crate) generator: Generator,
    pub(crate) capacity: Option<Capacity>,
    pub(crate) comparison: Vec<StrategyCost>,
    /// The steps of a ramp that ran to their end.
    #[serde(default)]
    pub(crate) ramp: Vec<RampStep>,
    pub(crate) phases: Vec<Phase>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct RunSettings {
    pub(crate) server: String,
    /// Any further `--server` addresses.
    #[serde(default)]
    pub(crate) other_servers: Vec<String>,
    /// `udp`, `tcp` or `tls`.
    pub(crate) transport: String,
    pub(crate) zone: String,
    pub(crate) devices: u32,
    pub(crate) profile: String,
    pub(crate) seed: u64,
    /// The size of one registration with SRP-RAS.
    pub(crate) update_bytes: u64,
    pub(crate) strategy: Option<String>,
    pub(crate) conditions: Option<Conditions>,
}

#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct TlsDiscovery {
    /// The name whose SVCB records were asked for.
    pub(crate) name: String,
    pub(crate) outcome: TlsOutcome,
    /// The record in use, or each one that failed before a fallback, has the `testing` flag.
    pub(crate) testing: bool,
    /// The records that were skipped, and the endpoints that failed.
    pub(crate) problems: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub(crate) enum TlsOutcome {
    /// An endpoint answered over TLS.
    Tls,
    /// Plain DNS, because every endpoint failed and all were marked `testing`.
    Fallback,
    /// Plain DNS, because there was no usable record.
    NotOffered,
}

/// The values of the flags of the same names. Shares run from 0 to 1.
#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Conditions {
    pub(crate) sockets: u32,
    pub(crate) threads: u32,
    pub(crate) ras_code: u16,
    pub(crate) lease_s: u32,
    pub(crate) timeout_s: f64,
    pub(crate) loss: f64,
    pub(crate) duplicate: f64,
    pub(crate) delay_ms: f64,
    pub(crate) delay_spread_ms: f64,
    pub(crate) bad_signatures: f64,
    pub(crate) conflicts: f64,
    pub(crate) browse: f64,
    pub(crate) resolve: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Figures {
    #[serde(flatten)]
    pub(crate) counts: Counts,
    /// From an update's scheduled time to its end, through retries. Updates that were not accepted count with the time that they waited.
    pub(crate) latency_us: Percentiles,
    /// From an update's scheduled time to its first transmission: the generator's part of the latency.
    pub(crate) send_lag_us: Percentiles,
    /// Replies by rcode, leaving out those to deliberately flawed messages.
    pub(crate) rcodes: BTreeMap<String, u64>,
    /// Error replies by the server's Extended DNS Error text.
    pub(crate) reasons: BTreeMap<String, u64>,
    /// The shortest lease granted.
    pub(crate) granted_lease_s: Option<u32>,
    pub(crate) traffic: Traffic,
    pub(crate) bad_signatures: Flawed,
    pub(crate) conflicts: Flawed,
    pub(crate) queries: QueryCounts,
    pub(crate) query_latency_us: Percentiles,
    /// The latency at rising percentiles, as pairs of percentile and microseconds.
    pub(crate) latency_curve: Vec<(f64, u64)>,
    /// Pairs of an upper bound in microseconds and the number of updates above the bound before it.
    pub(crate) latency_buckets: Vec<(u64, u64)>,
    /// Null unless there are several servers and one has accepted an update.
    pub(crate) failover: Option<Failover>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Failover {
    /// In the order of the `--server` flags.
    pub(crate) accepted_by_server: Vec<u64>,
    /// Updates that met silence or SERVFAIL, were sent to another server, and were accepted in the end.
    pub(crate) moved: u64,
    /// The latency of those updates.
    pub(crate) time_us: Percentiles,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Counts {
    /// Updates, each counted once: the sum of `accepted`, `failed`, `lost` and `unfinished`.
    pub(crate) sent: u64,
    pub(crate) accepted: u64,
    /// Given up after error replies.
    pub(crate) failed: u64,
    /// Given up with no reply.
    pub(crate) lost: u64,
    /// Under way when the run was interrupted.
    pub(crate) unfinished: u64,
    /// Devices whose turn never came, because a closed loop ended when nothing was accepted any more.
    pub(crate) not_started: u64,
    /// Accepted with no retransmission and no error reply.
    pub(crate) first_try: u64,
    pub(crate) retransmissions: u64,
    /// Updates sent because a lease was running out.
    pub(crate) renewals: u64,
    /// New names taken after YXDOMAIN.
    pub(crate) renames: u64,
    /// Updates with SRP-RAS that were accepted with no echo of the option.
    pub(crate) ras_not_echoed: u64,
    /// Reboots in which the `auto` strategy went over to two steps.
    pub(crate) fallbacks: u64,
    /// Open-loop updates that were due while every device was busy.
    pub(crate) waited_for_device: u64,
    /// Replies that came twice, or after their request was given up.
    pub(crate) surplus_replies: u64,
    pub(crate) malformed_replies: u64,
    /// ICMP errors, and connections that failed or were closed.
    pub(crate) socket_errors: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Percentiles {
    pub(crate) p50: u64,
    pub(crate) p90: u64,
    pub(crate) p99: u64,
    pub(crate) p999: u64,
    pub(crate) max: u64,
}

/// Update messages and their replies, with retransmissions. Bytes are those of the DNS message.
#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Traffic {
    pub(crate) requests: u64,
    pub(crate) request_bytes: u64,
    pub(crate) replies: u64,
    pub(crate) reply_bytes: u64,
    /// An estimate of the IEEE 802.15.4 frames for both directions over one hop.
    pub(crate) radio_frames: u64,
}

/// Messages that a registrar must reject.
#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Flawed {
    pub(crate) sent: u64,
    pub(crate) rejected: u64,
    pub(crate) accepted: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct QueryCounts {
    pub(crate) sent: u64,
    /// With NOERROR or NXDOMAIN.
    pub(crate) answered: u64,
    /// With any other rcode.
    pub(crate) failed: u64,
    pub(crate) lost: u64,
    pub(crate) truncated: u64,
}

/// The time from the start of a phase until a share of the fleet was registered; null if it never was.
#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Recovery {
    /// Devices that got registered.
    pub(crate) back: u64,
    pub(crate) p50_ms: Option<f64>,
    pub(crate) p99_ms: Option<f64>,
    pub(crate) all_ms: Option<f64>,
    /// Pairs of milliseconds and percent of the fleet.
    pub(crate) curve: Vec<(f64, f64)>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Audit {
    pub(crate) performed: bool,
    /// Records whose presence or absence was established.
    pub(crate) checked: u64,
    /// Records that were acknowledged and are not served.
    pub(crate) missing: u64,
    /// Records that are served and should be gone.
    pub(crate) stale: u64,
    /// Queries with no usable answer.
    pub(crate) unanswered: u64,
    /// The part of `unanswered` that had no answer in time. Their records count as neither missing nor stale.
    #[serde(default)]
    pub(crate) timed_out: u64,
    pub(crate) devices: u64,
    /// Devices left out because their last update was not acknowledged.
    pub(crate) skipped: u64,
    pub(crate) duration_s: f64,
    /// The first few faults.
    pub(crate) findings: Vec<String>,
    /// With several servers, each one's part in the sums of records above.
    #[serde(default)]
    pub(crate) servers: Vec<AuditedServer>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct AuditedServer {
    pub(crate) server: String,
    /// False if it was silent at an audit, and so was left out of that.
    pub(crate) answered: bool,
    pub(crate) checked: u64,
    pub(crate) missing: u64,
    pub(crate) stale: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Generator {
    pub(crate) version: String,
    /// The generator, not the server, limited a measured phase.
    pub(crate) limited: bool,
    /// User and system time of the whole run.
    pub(crate) cpu_s: f64,
    /// The part of `cpu_s` spent on making keys.
    pub(crate) key_cpu_s: f64,
    pub(crate) peak_rss_bytes: Option<u64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Phase {
    pub(crate) name: String,
    /// Counts towards the top-level figures.
    pub(crate) measured: bool,
    /// Since the start of the run.
    pub(crate) start_s: f64,
    pub(crate) duration_s: f64,
    /// Over the time until the last acceptance, or the planned duration if that is longer.
    pub(crate) accepted_per_second: f64,
    /// The generator's user and system time.
    pub(crate) cpu_s: f64,
    pub(crate) sockets: u32,
    /// How the generator limited this phase, if it did.
    pub(crate) generator_limit: Option<String>,
    pub(crate) last_socket_error: Option<String>,
    #[serde(flatten)]
    pub(crate) figures: Figures,
    /// For phases in which every device registers once.
    pub(crate) recovery: Option<Recovery>,
    /// The length of each entry of `timeline`.
    pub(crate) interval_s: f64,
    pub(crate) timeline: Vec<Sample>,
}

/// One interval. The latencies are of the updates that ended in it.
#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Sample {
    pub(crate) sent: u64,
    pub(crate) accepted: u64,
    /// Error replies.
    pub(crate) errors: u64,
    pub(crate) lost: u64,
    pub(crate) p50_us: u64,
    pub(crate) p99_us: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Capacity {
    /// The highest rate that met the target, in renewals or reboots per second; 0 if none did.
    pub(crate) rate: f64,
    pub(crate) bound: Bound,
    pub(crate) max_p99_us: u64,
    pub(crate) max_loss: f64,
    pub(crate) fleet: FleetSize,
    pub(crate) trials: Vec<Trial>,
}

/// What ended the search. Unless it was the server, the rate is a lower bound.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub(crate) enum Bound {
    #[default]
    Server,
    Generator,
    MaxRate,
    Interrupt,
}

/// The fleets that a rate carries.
#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct FleetSize {
    /// Devices that only renew, evenly spread.
    pub(crate) renewing: u64,
    /// Devices that come back from a power cut with no retry.
    pub(crate) first_try: u64,
    /// Devices that come back from a power cut within `recovery_s`.
    pub(crate) within_recovery: u64,
    pub(crate) recovery_s: f64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Trial {
    pub(crate) rate: f64,
    pub(crate) accepted_per_second: f64,
    pub(crate) p50_us: u64,
    pub(crate) p99_us: u64,
    /// The share of updates that were lost or failed.
    pub(crate) loss: f64,
    pub(crate) passed: bool,
    pub(crate) generator_limited: bool,
    /// What decided `passed`; null in a run that an earlier version saved.
    pub(crate) judged: Option<Judgement>,
}

/// The figures of a trial without the updates that `--loss` hit.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct Judgement {
    pub(crate) updates: u64,
    /// The trial's rate times the share of these that were accepted, and less if that outlasted the trial.
    pub(crate) accepted_per_second: f64,
    pub(crate) p50_us: u64,
    pub(crate) p99_us: u64,
    /// The share of these updates that were lost or failed.
    pub(crate) loss: f64,
    /// How much slower the quickest update of the trial's last quarter was than that of its second.
    pub(crate) queue_growth_us: u64,
    /// The first rule that the trial broke; null if it passed.
    pub(crate) missed: Option<Miss>,
}

#[derive(Clone, Copy, PartialEq, Debug, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub(crate) enum Miss {
    Loss,
    Latency,
    GrowingQueue,
}

impl Trial {
    /// The p50, p99 and loss for which the server is responsible.
    pub(crate) fn judged_figures(&self) -> (u64, u64, f64) {
        match &self.judged {
            Some(judged) => (judged.p50_us, judged.p99_us, judged.loss),
            None => (self.p50_us, self.p99_us, self.loss),
        }
    }

    pub(crate) fn judged_accepted_per_second(&self) -> f64 {
        let judged = self.judged.as_ref();
        judged.map_or(self.accepted_per_second, |judged| {
            judged.accepted_per_second
        })
    }

    pub(crate) fn had_growing_queue(&self) -> bool {
        self.judged.as_ref().and_then(|judged| judged.missed) == Some(Miss::GrowingQueue)
    }
}

/// What one reboot costs. The first four figures are means per device.
#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct StrategyCost {
    pub(crate) strategy: String,
    /// Requests and replies.
    pub(crate) messages: f64,
    pub(crate) bytes: f64,
    pub(crate) radio_frames: f64,
    /// The time for which the registrar listed nothing for the device.
    pub(crate) unlisted_ms: f64,
    pub(crate) back_p50_ms: Option<f64>,
    pub(crate) back_all_ms: Option<f64>,
    /// Stale records in the whole fleet; null with no audit.
    pub(crate) stale: Option<u64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub(crate) struct RampStep {
    /// The step's entry in `phases` has this name.
    pub(crate) name: String,
    /// Renewals or reboots offered per second.
    pub(crate) rate: f64,
    pub(crate) accepted_per_second: f64,
    pub(crate) latency_us: Percentiles,
    /// The share of updates that were lost or failed.
    pub(crate) loss: f64,
    /// The step met `--max-p99` and `--max-loss`.
    pub(crate) within_limits: bool,
}

impl Report {
    pub(crate) fn name(&self) -> &str {
        self.label.as_deref().unwrap_or(&self.scenario)
    }

    pub(crate) fn measured_phases(&self) -> impl Iterator<Item = &Phase> {
        self.phases.iter().filter(|phase| phase.measured)
    }

    /// The measured phases in which an update ended. Each has a histogram of its own.
    pub(crate) fn phases_with_latency(&self) -> impl Iterator<Item = &Phase> {
        self.measured_phases()
            .filter(|phase| !phase.figures.latency_buckets.is_empty())
    }

    pub(crate) fn fell_back_from_tls(&self) -> bool {
        let discovery = self.tls_discovery.as_ref();
        discovery.is_some_and(|discovery| discovery.outcome == TlsOutcome::Fallback)
    }
}

impl Counts {
    pub(crate) fn loss(&self) -> f64 {
        (self.lost as f64 + self.failed as f64) / self.sent.max(1) as f64
    }
}

impl Audit {
    pub(crate) fn is_clean(&self) -> bool {
        self.missing == 0 && self.stale == 0 && self.unanswered == 0
    }

    pub(crate) fn add_finding(&mut self, finding: impl FnOnce() -> String) {
        if self.findings.len() < MAX_FINDINGS {
            self.findings.push(one_line(&finding()));
        }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.performed |= other.performed;
        self.checked += other.checked;
        self.missing += other.missing;
        self.stale += other.stale;
        self.unanswered += other.unanswered;
        self.timed_out += other.timed_out;
        self.devices += other.devices;
        self.skipped += other.skipped;
        self.duration_s += other.duration_s;
        for part in other.servers {
            match self
                .servers
                .iter_mut()
                .find(|own| own.server == part.server)
            {
                Some(own) => {
                    own.answered &= part.answered;
                    own.checked += part.checked;
                    own.missing += part.missing;
                    own.stale += part.stale;
                }
                None => self.servers.push(part),
            }
        }
        other
            .findings
            .into_iter()
            .for_each(|finding| self.add_finding(|| finding));
    }
}

/// Defines `merge` as addition field by field. The pattern does not compile if a field is left out.
macro_rules! summable {
    ($name:ident: $($field:ident)+) => {
        impl $name {
            pub(crate) fn merge(&mut self, $name { $($field),+ }: &Self) {
                $(self.$field += $field;)+
            }
        }
    };
}

summable!(Traffic: requests request_bytes replies reply_bytes radio_frames);
summable!(Flawed: sent rejected accepted);
summable!(QueryCounts: sent answered failed lost truncated);
summable!(Counts: sent accepted failed lost unfinished not_started first_try retransmissions
    renewals renames ras_not_echoed fallbacks waited_for_device surplus_replies malformed_replies
    socket_errors);

#[cfg(test)]
mod tests {
    /// `UPDATE_SCHEMA=1 cargo test -p srp-loadgen schema` writes the file anew.
    #[test]
    fn the_published_schema_is_current() {
        let generator = schemars::generate::SchemaSettings::draft2020_12()
            .for_serialize()
            .into_generator();
        let schema = generator.into_root_schema_for::<super::Report>();
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/schema/report.schema.json");
        if std::env::var_os("UPDATE_SCHEMA").is_some() {
            std::fs::write(path, format!("{:#}\n", schema.as_value())).unwrap();
        }
        let published: serde_json::Value =
            serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        assert!(published == *schema.as_value(), "the schema is out of date");
    }
}
