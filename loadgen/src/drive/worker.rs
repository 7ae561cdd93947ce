//! One thread's event loop.

use std::io;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::arrivals::Arrivals;
use super::impair::Network;
use super::partition::Share;
use super::pending::Pending;
use super::plan::{Pace, Plan};
use super::settings::{Mix, Settings};
use super::state::Device;
use super::tally::Tally;
use super::timers::Timers;
use crate::device::fleet::{Fleet, Scratch};
use crate::dice::{Dice, Purpose};
use crate::net::link::Link;

/// What the threads of a phase share.
pub(crate) struct Context<'a> {
    pub(crate) fleet: &'a Fleet,
    pub(crate) settings: &'a Settings,
    pub(crate) plan: &'a Plan,
    /// The origin of times that outlive a phase.
    pub(crate) run_start: Instant,
    pub(crate) interrupted: &'a AtomicBool,
}

pub(super) struct Worker<'a> {
    pub(super) context: &'a Context<'a>,
    pub(super) mix: Mix,
    pub(super) seed: Dice,
    pub(super) share: Share,
    pub(super) devices: &'a mut [Device],
    pub(super) arrivals: Arrivals,
    pub(super) timers: Timers,
    /// In run time, because leases outlive phases.
    pub(super) renewals: Timers,
    /// The run time at which the phase began.
    pub(super) phase_offset: u64,
    pub(super) link: Link,
    /// The lanes that were asked for; the link may grow beyond them.
    pub(super) lanes: u32,
    pub(super) pending: Pending,
    pub(super) network: Network,
    pub(super) scratch: Scratch,
    pub(super) tally: Tally,
    /// Devices that are taking their turn, and devices that are renewing of their own accord.
    pub(super) at_work: u64,
    pub(super) renewing: u64,
    pub(super) turns_done: u64,
    pub(super) given_up_in_a_row: u64,
    pub(super) next_query_id: u16,
    pub(super) start: Instant,
}

impl<'a> Worker<'a> {
    pub(super) fn new(
        context: &'a Context<'a>,
        devices: &'a mut [Device],
        share: Share,
    ) -> io::Result<Self> {
        let Context {
            settings,
            plan,
            fleet,
            ..
        } = context;
        let mix = if plan.measured {
            settings.mix
        } else {
            Mix::default()
        };
        let seed = Dice::new(fleet.roster.seed);
        let lanes_of = |position| {
            Share { position, ..share }
                .portion(settings.sockets.into())
                .max(1)
        };
        let first_lane: u64 = (0..share.position).map(lanes_of).sum();
        let lanes = lanes_of(share.position) as u32;

        let mut renewals = Timers::default();
        let everyone_registers = matches!(plan.pace, Pace::Jitter { .. } | Pace::Window(_));
        for (slot, device) in (0..).zip(&mut *devices) {
            device.enter_phase(slot, everyone_registers, &mut renewals);
        }
        let jitter = |slot, device: &Device| {
            device
                .dice(seed, share.first_index + slot)
                .of(Purpose::Jitter)
        };
        // The default slack would wake this thread 50 µs late, and that would count as latency.
        let _ = nix::sys::prctl::set_timerslack(1_000);
        Ok(Self {
            context,
            mix,
            seed,
            share,
            arrivals: Arrivals::new(plan.pace, devices, share, jitter),
            devices,
            timers: Timers::default(),
            renewals,
            phase_offset: 0,
            link: Link::open(&settings.endpoint, first_lane as usize, lanes)?,
            lanes,
            pending: Pending::default(),
            network: Network::new(mix.impairment),
            scratch: Scratch::default(),
            tally: Tally::default(),
            at_work: 0,
            renewing: 0,
            turns_done: 0,
            given_up_in_a_row: 0,
            next_query_id: 0,
            start: Instant::now(),
        })
    }
}
