//! Every address that the engine listens on, kept bound as interfaces and addresses come and go.
//!
//! A socket can be bound to an address that the machine does not have yet, and receives as soon as it
//! does. Only a link-local address needs more: it is bound to an interface's index, so its sockets
//! are made again whenever the interface's name has a new one.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, TcpListener, UdpSocket};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::watch;

use super::interfaces::{Interfaces, Unusable, is_local};
use super::sockets::{Options, explain};
use crate::base::config::{Address, Config};
use crate::base::{Endpoints, Failure};
use crate::ring;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// DNS over UDP and TCP.
    Plain,
    Tls,
    Metrics,
    Web,
}

/// One address's present TCP socket; `None` until its interface exists.
pub(crate) type TcpWatch = watch::Receiver<Option<Arc<TcpListener>>>;

pub(crate) struct Listeners(Mutex<Table>);

struct Table {
    /// The listeners of the role `Plain` come first, so each has the same position as its socket in a shard.
    listeners: Vec<Listener>,
    /// `None` if the kernel does not tell. Every address is then taken to work.
    interfaces: Option<Interfaces>,
    /// The datagrams that the kernel dropped for sockets that have been replaced.
    retired_drops: u64,
}

struct Listener {
    role: Role,
    /// The address, with the port and the interface index that it is bound to.
    address: Address,
    options: Options,
    tcp: watch::Sender<Option<Arc<TcpListener>>>,
    udp: Vec<UdpSocket>,
    /// Why it could not be bound to its interface's present index.
    error: Option<String>,
}

impl Listeners {
    pub(crate) fn bind(config: &Config, shards: usize) -> Result<Self, Failure> {
        Self::bind_some(config, shards, |_| true)
    }

    /// Binds only the addresses that are `wanted`.
    pub(crate) fn bind_some(
        config: &Config,
        shards: usize,
        wanted: impl Fn(&Address) -> bool,
    ) -> Result<Self, Failure> {
        let mut listeners = Vec::new();
        let web = config.server.web.clone().map(|web| web.0);
        for (role, flag, addresses) in [
            (
                Role::Plain,
                "--listen",
                &config.server.listen_addresses()[..],
            ),
            (Role::Tls, "--tls-listen", &config.tls.listen),
            (Role::Metrics, "--metrics", config.server.metrics.as_slice()),
            (Role::Web, "--web", web.as_slice()),
        ] {
            for address in addresses.iter().filter(|address| wanted(address)) {
                // The default includes ::1, which a machine without IPv6 lacks.
                let is_optional = role == Role::Plain
                    && config.server.listen.is_none()
                    && address.socket.is_ipv6();
                // `[::]` serves IPv4 too, unless IPv4 has a socket of its own on that port.
                let v6_only = (addresses.iter().map(|other| other.socket))
                    .any(|other| other.is_ipv4() && other.port() == address.socket.port());
                let options = Options {
                    v6_only: v6_only && address.socket.ip().to_canonical().is_ipv6(),
                    may_be_absent: !is_optional,
                    udp_sockets: if role == Role::Plain { shards } else { 0 },
                    receive_bytes: config.udp.receive_buffer_mib << 20,
                    send_bytes: config.udp.send_buffer_mib << 20,
                };
                match Listener::open(role, address.clone().by_name(), options) {
                    Ok(listener) => listeners.push(listener),
                    Err(error) if is_optional && error.kind() != ErrorKind::AddrInUse => {}
                    Err(error) => return Err(explain(address.socket, flag, &error)),
                }
            }
        }
        Ok(Self(Mutex::new(Table {
            listeners,
            interfaces: Interfaces::read().ok(),
            retired_drops: 0,
        })))
    }

    /// Adapts to the interfaces as they are now. Each listener that was bound anew is given to
    /// `hand_over`, with its position and a socket for each shard. Returns whether none failed.
    pub(crate) fn refresh(
        &self,
        interfaces: Interfaces,
        mut hand_over: impl FnMut(usize, Vec<UdpSocket>),
    ) -> bool {
        let table = &mut *self.table();
        table.interfaces = Some(interfaces);
        for (position, listener) in table.listeners.iter_mut().enumerate() {
            let is_unbound = listener.tcp.borrow().is_none();
            let Some(address) = (listener.address.resolve())
                .filter(|&address| is_unbound || address != listener.address.socket)
            else {
                listener.error = None;
                continue;
            };
            let drops = listener.kernel_drops();
            match listener
                .bind(address)
                .and_then(|()| clone_all(&listener.udp))
            {
                Ok(sockets) => {
                    table.retired_drops += drops;
                    hand_over(position, sockets);
                }
                Err(error) => listener.error = Some(error.to_string()),
            }
        }
        table.listeners.iter().all(|one| one.error.is_none())
    }

    pub(crate) fn endpoints(&self) -> Endpoints {
        let table = self.table();
        let bound = |role| {
            let of_role = table.listeners.iter().filter(move |one| one.role == role);
            of_role.map(|listener| listener.address.socket)
        };
        let usable = |bound: SocketAddr| match &table.interfaces {
            Some(interfaces) => interfaces.usable(bound),
            None => Vec::from_iter(Some(bound.ip()).filter(|ip| !ip.is_unspecified())),
        };
        let all = bound(Role::Plain).chain(bound(Role::Tls)).flat_map(usable);
        // Loopback and link-local addresses are no use to others, so they count only if alone.
        let (local, routable): (Vec<IpAddr>, Vec<IpAddr>) = all.partition(|&ip| is_local(ip));
        let mut usable = if routable.is_empty() { local } else { routable };
        usable.sort_unstable();
        usable.dedup();
        Endpoints {
            plain: bound(Role::Plain).collect(),
            tls: bound(Role::Tls).collect(),
            metrics: bound(Role::Metrics).next(),
            web: bound(Role::Web).next(),
            usable,
        }
    }

    /// Each address that clients cannot reach yet, with the reason.
    pub(crate) fn waiting(&self) -> Vec<(String, String)> {
        let table = self.table();
        let wait = |listener: &Listener| {
            let unusable = match listener.address.resolve() {
                Some(address) => table.interfaces.as_ref()?.why_unusable(address),
                None => Some(Unusable::NoInterface),
            };
            let reason = listener
                .error
                .clone()
                .or(unusable.map(|why| why.to_string()))?;
            Some((listener.address.to_string(), reason))
        };
        table.listeners.iter().filter_map(wait).collect()
    }

    /// What an operator should know of the sockets.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let waiting = self.waiting().into_iter();
        let mut warnings: Vec<_> = waiting
            .map(|(address, reason)| format!("waiting for {address}: {reason}"))
            .collect();
        let table = self.table();
        if let Some((first, socket)) =
            (table.listeners.first()).and_then(|one| Some((one, one.udp.first()?)))
        {
            warnings.extend(first.options.buffer_warnings(socket));
        }
        if table.interfaces.is_none() {
            warnings.push("the machine's addresses cannot be read, so they are not followed; allow AF_NETLINK, or set zone.server_addresses".into());
        }
        warnings
    }

    /// A shard's own handles, one for each address of the role `Plain`.
    pub(crate) fn udp_of_shard(&self, shard: usize) -> io::Result<Vec<UdpSocket>> {
        let table = self.table();
        clone_all(table.listeners.iter().filter_map(|one| one.udp.get(shard)))
    }

    pub(crate) fn tcp(&self) -> Vec<(Role, TcpWatch)> {
        let table = self.table();
        let listeners = table.listeners.iter();
        listeners
            .map(|one| (one.role, one.tcp.subscribe()))
            .collect()
    }

    pub(crate) fn kernel_drops(&self) -> u64 {
        let table = self.table();
        table.retired_drops
            + table
                .listeners
                .iter()
                .map(Listener::kernel_drops)
                .sum::<u64>()
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Listener {
    fn open(role: Role, address: Address, options: Options) -> io::Result<Self> {
        let mut listener = Self {
            role,
            address,
            options,
            tcp: watch::Sender::new(None),
            udp: Vec::new(),
            error: None,
        };
        let asked = listener.address.socket;
        match listener.address.resolve() {
            Some(address) => listener.bind(address)?,
            None if asked.port() == 0 => {
                return Err(io::Error::other("port 0 needs an interface that exists"));
            }
            None => listener.udp = options.placeholders(asked)?,
        }
        Ok(listener)
    }

    fn bind(&mut self, address: SocketAddr) -> io::Result<()> {
        let bound = self.options.bind(address)?;
        self.address.socket = address;
        self.address.socket.set_port(bound.address.port());
        self.udp = bound.udp;
        self.error = None;
        if let Some(old) = self.tcp.send_replace(Some(Arc::new(bound.tcp))) {
            // An accept that is still with the kernel would keep the old socket open.
            let _ = socket2::SockRef::from(&*old).shutdown(std::net::Shutdown::Both);
        }
        Ok(())
    }

    fn kernel_drops(&self) -> u64 {
        self.udp.iter().map(ring::kernel_drops).sum()
    }
}

fn clone_all<'s>(sockets: impl IntoIterator<Item = &'s UdpSocket>) -> io::Result<Vec<UdpSocket>> {
    sockets.into_iter().map(UdpSocket::try_clone).collect()
}

/// Runs `accept` on each socket that `sockets` brings, until the next one takes its place.
pub(crate) async fn follow<F: Future<Output = io::Result<()>>>(
    mut sockets: TcpWatch,
    accept: impl Fn(TcpListener) -> F,
) {
    loop {
        let listener = sockets.borrow_and_update().clone();
        let serve = async {
            if let Some(listener) = listener
                && let Err(error) = async { accept(listener.try_clone()?).await }.await
            {
                tracing::error!("cannot accept connections: {error}");
            }
            std::future::pending::<()>().await;
        };
        tokio::select! {
            // The old socket fails once it is replaced, which is nothing to report.
            biased;
            changed = sockets.changed() => if changed.is_err() { return },
            () = serve => {}
        }
    }
}
