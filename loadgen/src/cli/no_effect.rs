//! Finds the flags that would have no effect, given the others.
//!
//! The rules of clap cannot say this: they do not look at values, and they waive a requirement
//! when a flag is present that conflicts with what is required.

use clap::ArgMatches;
use clap::parser::ValueSource;

use super::announce::{AnnounceArgs, LinkMechanism};
use super::discover::{DiscoverArgs, Mechanism};
use super::groups::{LoadArgs, OutputArgs, ServerArgs, TransportArg};
use super::subcommands::{CapacityArgs, Command, Event, RampArgs, RegisterArgs, StormArgs};
use super::values::choice_name;
use crate::device::strategy::Strategy;
use crate::discovery::brski::Service;
use crate::dns::service_type::ServiceType;
use crate::load::Work;

type Checked = Result<(), String>;

/// The flags of one command.
struct Flags<'a>(&'a ArgMatches);

pub(super) fn check(command: &Command, matches: &ArgMatches) -> Checked {
    let flags = Flags(matches);
    match command {
        Command::Storm(args) => flags.storm(args),
        Command::Steady(args) => flags.work(&args.load, args.work, args.strategy),
        Command::Ramp(args) => flags.ramp(args),
        Command::Capacity(args) => flags.capacity(args),
        Command::Compare(args) => flags.load(&args.load),
        Command::Audit(args) => {
            flags.refuse(
                &["hlog", "hgrm", "csv"],
                true,
                "in audit, which measures no latency",
            )?;
            flags.server(&args.server)?;
            flags.output(&args.output)
        }
        Command::Register(args) => flags.register(args),
        Command::Discover(args) => flags.discover(args),
        Command::Announce(args) => flags.announce(args),
        Command::Report(args) => flags.refuse(
            &["engine_log"],
            args.csv.is_some() && args.html.is_none(),
            "on --csv; add --html",
        ),
        Command::Probe(_) => Ok(()),
    }
}

impl Flags<'_> {
    fn is_given(&self, id: &str) -> bool {
        self.0.value_source(id) == Some(ValueSource::CommandLine)
    }

    /// If `has_no_effect`, refuses the first of `ids` that was given. `when` ends the message.
    fn refuse(&self, ids: &[&str], has_no_effect: bool, when: &str) -> Checked {
        match ids.iter().find(|id| self.is_given(id) && has_no_effect) {
            Some(id) => Err(format!("--{} has no effect {when}", id.replace('_', "-"))),
            None => Ok(()),
        }
    }

    fn storm(&self, args: &StormArgs) -> Checked {
        let only_registers = "with --waves 0, which only registers the fleet";
        self.refuse(
            &["event", "strategy", "ras_code"],
            args.waves == 0,
            only_registers,
        )?;
        self.refuse(
            &["strategy", "ras_code"],
            args.event == Event::ServerChange,
            "with --event server-change, in which no device reboots",
        )?;
        self.refuse(
            &["group_gap"],
            args.groups == 1,
            "without --groups of 2 or more",
        )?;
        if args
            .window
            .is_some_and(|window| window < args.load.traffic.threads)
        {
            return Err(
                "--window is below --threads, and each thread keeps an update in flight".to_owned(),
            );
        }
        self.strategy(args.strategy)?;
        self.load(&args.load)
    }

    fn ramp(&self, args: &RampArgs) -> Checked {
        if args.from.is_some_and(|from| from >= args.to) {
            return Err("--from must be below --to; for one rate, use steady".to_owned());
        }
        self.work(&args.load, args.work, args.strategy)
    }

    fn capacity(&self, args: &CapacityArgs) -> Checked {
        let is_too_high = args.start_rate > args.max_rate;
        self.refuse(&["start_rate"], is_too_high, "above --max-rate")?;
        if args.min_rate.is_some_and(|rate| rate > args.max_rate) {
            return Err("--min-rate is above --max-rate, so no run could pass".to_owned());
        }
        self.work(&args.load, args.work, args.strategy)
    }

    fn work(&self, load: &LoadArgs, work: Work, strategy: Strategy) -> Checked {
        self.refuse(
            &["strategy", "ras_code"],
            work == Work::Renew,
            "on renewals; use --work reboot",
        )?;
        self.strategy(strategy)?;
        self.load(load)
    }

    fn register(&self, args: &RegisterArgs) -> Checked {
        self.refuse(
            &["service", "ras_code"],
            args.remove,
            "with --remove, which removes the host and all its services",
        )?;
        self.strategy(args.strategy)?;
        self.server(&args.server)
    }

    fn discover(&self, args: &DiscoverArgs) -> Checked {
        let via = format!("with --via {}", choice_name(&args.via));
        let unused: &[&str] = match args.via {
            Mechanism::Dns => &["interface", "wait"],
            Mechanism::Mdns => &["server"],
            Mechanism::Grasp => &["server", "subtype", "instance", "serial"],
            Mechanism::Coap => &["subtype", "instance", "serial"],
        };
        self.refuse(unused, true, &via)?;
        let of_dns = [
            "zone",
            "transport",
            "tls_ca",
            "tls_name",
            "tls_testing_key",
            "bind",
        ];
        self.refuse(&of_dns, args.via != Mechanism::Dns, &via)?;
        self.draft(args.service.as_ref())?;
        args.server.0.iter().try_for_each(|one| self.server(one))
    }

    fn announce(&self, args: &AnnounceArgs) -> Checked {
        let via = format!("with --via {}", choice_name(&args.via));
        let unused: &[&str] = match args.via {
            LinkMechanism::Mdns => &["path"],
            LinkMechanism::Grasp => &["path", "priority", "weight"],
            LinkMechanism::Coap => &["draft"],
        };
        self.refuse(unused, true, &via)?;
        let of_dns_sd = [
            "host",
            "existing_host",
            "no_browse",
            "instance",
            "serial",
            "txt",
            "seed",
        ];
        self.refuse(&of_dns_sd, args.via != LinkMechanism::Mdns, &via)?;
        let service = args.responder.service.as_ref();
        let is_udp = service.is_some_and(|service| !service.is_tcp());
        self.refuse(&["listen"], is_udp, "on a _udp service")?;
        self.draft(service)
    }

    fn draft(&self, service: Option<&ServiceType>) -> Checked {
        let is_other = service.is_some_and(|service| Service::of(service).is_none());
        self.refuse(&["draft"], is_other, "on a service that is not BRSKI's")
    }

    fn strategy(&self, strategy: Strategy) -> Checked {
        self.refuse(
            &["ras_code"],
            matches!(strategy, Strategy::TwoStep | Strategy::Naive),
            "with a --strategy that sends no SRP-RAS",
        )
    }

    fn load(&self, args: &LoadArgs) -> Checked {
        self.server(&args.server)?;
        self.output(&args.output)
    }

    fn server(&self, args: &ServerArgs) -> Checked {
        self.refuse(
            &["tls_testing_key"],
            args.connection.transport != TransportArg::Auto,
            "without --transport auto, which reads the SVCB record",
        )
    }

    fn output(&self, args: &OutputArgs) -> Checked {
        self.refuse(
            &["label"],
            args.json.is_none() && args.html.is_none() && args.csv.is_none(),
            "without --json, --html or --csv",
        )
    }
}
