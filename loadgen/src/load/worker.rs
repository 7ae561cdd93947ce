//! The state of one sending thread. `event_loop`, `requester` and `queries` hold its methods.

use std::io;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::arrivals::Arrivals;
use super::failover::Servers;
use super::impairment::ImpairedNetwork;
use super::message_ids::MessageIds;
use super::partition::Partition;
use super::plan::{Pace, Plan};
use super::settings::{Settings, TrafficMix};
use super::state::Device;
use super::stats::Stats;
use super::timers::Timers;
use crate::device::fleet::{Fleet, Scratch};
use crate::net::pool::SocketPool;
use crate::seed::{Purpose, Seed};

/// What the threads of a phase share.
pub(crate) struct PhaseContext<'a> {
    pub(crate) fleet: &'a Fleet,
    pub(crate) settings: &'a Settings,
    pub(crate) plan: &'a Plan,
    /// The start of the run. Times that outlive a phase count from here.
    pub(crate) run_start: Instant,
    pub(crate) interrupted: &'a AtomicBool,
}

pub(super) struct Worker<'a> {
    pub(super) context: &'a PhaseContext<'a>,
    pub(super) mix: TrafficMix,
    pub(super) seed: Seed,
    pub(super) partition: Partition,
    pub(super) devices: &'a mut [Device],
    pub(super) arrivals: Arrivals,
    /// When each pending update must next be transmitted or given up.
    pub(super) timers: Timers,
    /// These count from the start of the run, because leases outlive phases.
    pub(super) renewals: Timers,
    /// The time from the start of the run to the start of this phase.
    pub(super) phase_offset: u64,
    pub(super) pool: SocketPool,
    /// The number of sockets that were asked for. The pool grows past it if message IDs run out.
    pub(super) planned_sockets: u32,
    pub(super) servers: Servers,
    pub(super) message_ids: MessageIds,
    pub(super) network: ImpairedNetwork,
    pub(super) scratch: Scratch,
    pub(super) stats: Stats,
    /// The number of devices that are taking a turn.
    pub(super) active_turns: u64,
    /// The number of devices that are renewing a lease because it is running out.
    pub(super) active_renewals: u64,
    pub(super) turns_done: u64,
    pub(super) given_up_in_a_row: u64,
    pub(super) next_query_id: u16,
    pub(super) start: Instant,
}

impl<'a> Worker<'a> {
    pub(super) fn new(
        context: &'a PhaseContext<'a>,
        devices: &'a mut [Device],
        partition: Partition,
    ) -> io::Result<Self> {
        let PhaseContext {
            settings,
            plan,
            fleet,
            ..
        } = context;
        let mix = if plan.measured {
            settings.mix
        } else {
            TrafficMix::default()
        };
        let seed = Seed::new(fleet.spec.seed);
        let sockets_of = |position| {
            Partition {
                position,
                ..partition
            }
            .portion(settings.sockets.into())
            .max(1)
        };
        let first_socket: u64 = (0..partition.position).map(sockets_of).sum();
        let planned_sockets = sockets_of(partition.position) as u32;

        let mut renewals = Timers::default();
        let all_devices_register = matches!(plan.pace, Pace::Jitter { .. } | Pace::Window(_));
        for (slot, device) in (0..).zip(&mut *devices) {
            device.enter_phase(slot, all_devices_register, &mut renewals);
        }
        let jitter = |slot, device: &Device| {
            device
                .update_seed(seed, partition.first_index + slot)
                .of(Purpose::Jitter)
        };
        // Linux's default timer slack would wake this thread 50 µs late, and that would count as
        // latency.
        let _ = nix::sys::prctl::set_timerslack(1_000);
        Ok(Self {
            context,
            mix,
            seed,
            partition,
            arrivals: Arrivals::new(plan.pace, devices, partition, jitter),
            devices,
            timers: Timers::default(),
            renewals,
            phase_offset: 0,
            pool: SocketPool::open_to_each(
                settings.servers().cloned().collect(),
                first_socket as usize,
                planned_sockets,
            )?,
            planned_sockets,
            servers: Servers::new(settings.servers().count()),
            message_ids: MessageIds::default(),
            network: ImpairedNetwork::new(mix.impairment),
            scratch: Scratch::default(),
            stats: Stats::default(),
            active_turns: 0,
            active_renewals: 0,
            turns_done: 0,
            given_up_in_a_row: 0,
            next_query_id: 0,
            start: Instant::now(),
        })
    }
}
