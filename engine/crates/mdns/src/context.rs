//! What the caller supplies with every call.

use srp_registry::{Host, Millis, Registry, Rules};
use srp_wire::Name;

/// The caller's own number for a probe or a search.
pub type Ticket = u64;

/// The operator's settings. Both budgets apply to each interface on its own.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The most multicast packets in any second for announcements, probes and wide browses. An
    /// IPv4 and an IPv6 packet count as two. Default 20.
    pub packets_per_second: usize,
    /// The most distinct records that those packets put into the link's caches within one TTL.
    /// Default 2,000.
    pub records_per_ttl: usize,
    /// The EDNS option code of TSR. Default 65002.
    pub tsr_option: u16,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            packets_per_second: 20,
            records_per_ttl: 2000,
            tsr_option: crate::tsr::APPLE_CODE,
        }
    }
}

/// The state, the settings and the time.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// The hosts to advertise.
    pub registry: &'a Registry,
    /// The zone's static records and the policy on KEY records.
    pub rules: &'a Rules,
    /// The budgets.
    pub settings: Settings,
    /// The clock that the registry's leases run on.
    pub now: Millis,
}

impl Context<'_> {
    /// The host that has records under a host or instance name now.
    pub(crate) fn live_holder(&self, name: Name<'_>) -> Option<Host> {
        let has_records = |host: &Host| {
            let host = host.view();
            let mut instances = host.live_instances(self.now);
            self.now < host.lease_end()
                && (host.name.matches(name) || instances.any(|own| own.name.matches(name)))
        };
        self.registry.holder(name).filter(has_records)
    }
}
