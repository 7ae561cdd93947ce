//! The keys of the configuration file and their defaults. `srp-engine.toml` documents each.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use serde::Deserialize;
use srp_registry::Policy;

use super::{
    Address, DeviceName, DomainName, Fingerprint, InterfaceName, IoChoice, LogFormat, LogLevel,
    MemberUrl, Prefix, ReplayGuard, Resolver, Secondary, Seconds, VerifierChoice, WebAddress,
};
use crate::base::Failure;

/// Declares a table of the file, with each key's default beside it.
macro_rules! table {
    ($name:ident { $($key:ident: $type:ty = $default:expr,)* }) => {
        #[derive(Clone, Debug, PartialEq, Deserialize)]
        #[serde(default, deny_unknown_fields, expecting = "a table")]
        pub(crate) struct $name {
            $(pub $key: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($key: $default,)* }
            }
        }
    };
}

table!(Config {
    server: Server = Server::default(),
    cluster: Cluster = Cluster::default(),
    zone: Zone = Zone::default(),
    updates: Updates = Updates::default(),
    leases: Leases = Leases::default(),
    limits: Limits = Limits::default(),
    udp: Udp = Udp::default(),
    tcp: Tcp = Tcp::default(),
    tls: Tls = Tls::default(),
    transfer: Transfer = Transfer::default(),
    mdns: Mdns = Mdns::default(),
    forward: Forward = Forward::default(),
    thread: Thread = Thread::default(),
    log: Log = Log::default(),
});

table!(Server {
    listen: Option<Vec<Address>> = None,
    state_dir: Option<PathBuf> = None,
    ephemeral: bool = false,
    control: Option<PathBuf> = None,
    metrics: Option<Address> = None,
    web: Option<WebAddress> = None,
    web_hosts: Vec<DomainName> = Vec::new(),
    shards: Option<usize> = None,
    io: IoChoice = IoChoice::Auto,
    verifier: VerifierChoice = VerifierChoice::Auto,
    key_cache_mib: usize = 256,
    max_batch: usize = srp_verify::MAX_BATCH,
    backlog: usize = 8192,
});

table!(Cluster {
    members: Vec<MemberUrl> = Vec::new(),
    node: Option<String> = None,
    prefix: String = "/srp-engine/".into(),
    ca: Option<PathBuf> = None,
    certificate: Option<PathBuf> = None,
    key: Option<PathBuf> = None,
    compact: bool = false,
});

table!(Zone {
    name: DomainName = default_zone_name(srp_registry::Zone::origin),
    rewrite_default: bool = true,
    server_name: DomainName = default_zone_name(srp_registry::Zone::server),
    server_addresses: Option<Vec<IpAddr>> = None,
    publish_keys: bool = Policy::default().publish_keys,
    file: Option<PathBuf> = None,
    hide_server: bool = false,
    max_browse_instances: usize = 0,
});

table!(Updates {
    allow_from: Vec<Prefix> = LOCAL_SOURCES.iter().filter_map(|prefix| prefix.parse().ok()).collect(),
    require_tcp_from: Vec<Prefix> = Vec::new(),
    allowed_keys: Option<Vec<Fingerprint>> = None,
    forbidden_names: Vec<DeviceName> = Vec::new(),
    ras_option: u16 = Policy::default().remove_all_code,
    replay_window: Seconds = Seconds(Policy::default().replay_window),
    replay_guard: ReplayGuard = ReplayGuard::Ras,
});

table!(Leases {
    min: Seconds = Seconds(Policy::default().min_lease),
    max: Seconds = Seconds(Policy::default().max_lease),
    key_min: Seconds = Seconds(Policy::default().min_key_lease),
    key_max: Seconds = Seconds(Policy::default().max_key_lease),
    grace: Seconds = Seconds(86_400),
    ttl_min: Seconds = Seconds(Policy::default().min_ttl),
    ttl_max: Seconds = Seconds(Policy::default().max_ttl),
});

table!(Limits {
    hosts: usize = Policy::default().limits.hosts,
    records_mib: usize = Policy::default().limits.record_bytes >> 20,
    services_per_host: usize = Policy::default().limits.services_per_host,
    subtypes_per_host: usize = Policy::default().limits.subtypes_per_host,
    addresses_per_host: u8 = Policy::default().limits.addresses_per_host,
    txt_bytes_per_host: usize = Policy::default().limits.txt_bytes_per_host,
    reservations_per_host: usize = Policy::default().limits.reservations_per_host,
});

table!(Udp {
    max_message_bytes: u16 = 16 << 10,
    receive_buffer_mib: usize = 4,
    send_buffer_mib: usize = 4,
    gather_micros: u64 = 100,
    max_answer_bytes: u16 = Policy::default().max_udp_answer_bytes,
    large_answer_bytes: u16 = 512,
    large_answers_per_second: u32 = 200,
    large_answers_exempt: Vec<Prefix> = Vec::new(),
});

table!(Tcp {
    max_connections: usize = 4096,
    max_connections_per_source: usize = 1024,
    idle_timeout: Seconds = Seconds(30),
    io_timeout: Seconds = Seconds(10),
});

table!(Tls {
    listen: Vec<Address> = Vec::new(),
    certificate: Option<PathBuf> = None,
    key: Option<PathBuf> = None,
    testing: bool = false,
    testing_key: u16 = 65280,
});

table!(Transfer {
    allow_from: Vec<Prefix> = Vec::new(),
    key_file: Option<PathBuf> = None,
    notify: Vec<Secondary> = Vec::new(),
    notify_interval: Seconds = Seconds(1),
    history_mib: usize = 64,
    max_rrset_records: usize = 100,
});

table!(Mdns {
    advertise: Vec<InterfaceName> = Vec::new(),
    discover: Vec<InterfaceName> = Vec::new(),
    packets_per_second: usize = srp_mdns::Settings::default().packets_per_second,
    records_per_ttl: usize = srp_mdns::Settings::default().records_per_ttl,
    gather_micros: u64 = 8000,
    tsr_option: u16 = srp_mdns::Settings::default().tsr_option,
});

table!(Forward {
    to: Vec<Resolver> = Vec::new(),
    allow_from: Option<Vec<Prefix>> = None,
});

table!(Thread {
    prefixes: Vec<Prefix> = Vec::new(),
});

table!(Log {
    level: LogLevel = LogLevel::Info,
    format: LogFormat = LogFormat::Text,
    lines_per_second: u32 = 10,
});

/// The loopback, private, unique-local and link-local prefixes.
const LOCAL_SOURCES: [&str; 8] = [
    "127.0.0.0/8",
    "::1/128",
    "10.0.0.0/8",
    "172.16.0.0/12",
    "192.168.0.0/16",
    "fc00::/7",
    "169.254.0.0/16",
    "fe80::/10",
];

fn default_zone_name(part: fn(&srp_registry::Zone) -> srp_wire::Name<'_>) -> DomainName {
    let zone = srp_registry::Zone::default();
    DomainName(Box::new(
        srp_wire::NameBuf::join(&[part(&zone)]).unwrap_or_default(),
    ))
}

impl Config {
    pub(crate) fn is_thread_device(&self, source: IpAddr) -> bool {
        Prefix::any_holds(&self.thread.prefixes, source)
    }

    /// Whether this source's queries for outside names are forwarded.
    pub(crate) fn may_recurse(&self, source: IpAddr) -> bool {
        !self.forward.to.is_empty()
            && match &self.forward.allow_from {
                Some(allowed) => Prefix::any_holds(allowed, source),
                None => source.is_loopback() || self.is_thread_device(source),
            }
    }
}

impl Server {
    /// The configured addresses, or else loopback port 5300 for IPv4 and IPv6.
    pub(crate) fn listen_addresses(&self) -> Vec<Address> {
        let loopback: [IpAddr; 2] = [
            std::net::Ipv4Addr::LOCALHOST.into(),
            std::net::Ipv6Addr::LOCALHOST.into(),
        ];
        match &self.listen {
            Some(asked) => asked.clone(),
            None => loopback
                .map(|address| SocketAddr::new(address, 5300).into())
                .into(),
        }
    }

    pub(crate) fn shard_count(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, |cores| cores.get().min(256));
        self.shards.unwrap_or_else(cores)
    }

    /// The configured state directory, or else the user's. `None` for an ephemeral engine.
    pub(crate) fn state_directory(&self) -> Result<Option<PathBuf>, Failure> {
        if self.ephemeral {
            return Ok(None);
        }
        let base = std::env::var_os("XDG_STATE_HOME")
            .map(PathBuf::from)
            .filter(|path| path.is_absolute());
        let default = || {
            Some(
                base.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?
                    .join("srp-engine"),
            )
        };
        let missing = || {
            Failure::Settings(
                "this user has no home directory to keep state in; pass --state-dir or --ephemeral"
                    .into(),
            )
        };
        self.state_dir
            .clone()
            .or_else(default)
            .map(Some)
            .ok_or_else(missing)
    }
}

impl Transfer {
    /// Whether anybody may transfer the zone.
    pub(crate) fn is_on(&self) -> bool {
        !self.allow_from.is_empty() || self.key_file.is_some()
    }
}

impl Cluster {
    pub(crate) fn is_on(&self) -> bool {
        !self.members.is_empty()
    }

    /// The configured name, or else the machine's.
    pub(crate) fn node_name(&self) -> String {
        let machine = || Some(nix::unistd::gethostname().ok()?.to_string_lossy().into());
        (self.node.clone().or_else(machine)).unwrap_or_else(|| "engine".into())
    }
}
