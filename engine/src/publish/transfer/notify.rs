//! Tells each secondary of new serials, at a pace that it can follow, and repeats until it acknowledges.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use domain::base::iana::{Opcode, Rcode, Rtype};
use domain::base::{Message, MessageBuilder, Name};
use domain::rdata::tsig::Time48;
use domain::tsig::ClientTransaction;
use tokio::net::UdpSocket;
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::stats::{self, Stats};
use crate::base::config::Secondary;
use crate::settings::{LiveSettings, Settings};
use crate::site::tsig_keys::Key;

/// How long the first try waits for its reply. Each later one waits twice as long, up to `LONGEST_WAIT`.
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// One lost packet is not worth a warning.
const FAILURES_BEFORE_WARNING: usize = 3;

/// One task for each address in `transfer.notify`.
pub(super) struct Notifiers {
    settings: LiveSettings,
    stats: Arc<Stats>,
    listening: Vec<SocketAddr>,
    serial: watch::Sender<u32>,
    tasks: Vec<(Secondary, AbortHandle)>,
}

struct Notifier {
    settings: LiveSettings,
    stats: Arc<Stats>,
    secondary: Secondary,
    /// The addresses that NOTIFY may leave from, the best first.
    sources: Vec<IpAddr>,
    /// Which of the keys signs, unless one is named. It moves on when the secondary rejects one.
    key_index: usize,
}

enum NotifyError {
    Rejected(String),
    Unanswered(String),
}

impl Notifiers {
    pub(super) fn new(
        settings: LiveSettings,
        stats: Arc<Stats>,
        listening: Vec<SocketAddr>,
    ) -> Self {
        Self {
            settings,
            stats,
            listening,
            serial: watch::Sender::new(0),
            tasks: Vec::new(),
        }
    }

    /// Takes the serial that transfers now give, and follows the settings' list of secondaries.
    pub(super) fn announce(&mut self, serial: u32) {
        self.serial
            .send_if_modified(|known| std::mem::replace(known, serial) != serial);
        let settings = self.settings.load();
        let wanted = &settings.config.transfer.notify;
        for (_, task) in self.tasks.extract_if(.., |(to, _)| !wanted.contains(to)) {
            task.abort();
        }
        for secondary in wanted {
            if self.tasks.iter().all(|(to, _)| to != secondary) {
                let notifier = Notifier {
                    settings: self.settings.clone(),
                    stats: self.stats.clone(),
                    secondary: secondary.clone(),
                    sources: sources_for(secondary, &self.listening),
                    key_index: 0,
                };
                let task = tokio::spawn(notifier.run(self.serial.subscribe()));
                self.tasks.push((secondary.clone(), task.abort_handle()));
            }
        }
    }
}

impl Notifier {
    async fn run(mut self, mut serial: watch::Receiver<u32>) {
        let mut failures = 0;
        let mut wait = FIRST_WAIT;
        loop {
            // A NOTIFY only says "look now", so one that is heard covers every serial before it.
            serial.mark_unchanged();
            let settings = self.settings.load_full();
            let start = Instant::now();
            let silence = || Err(NotifyError::Unanswered("no reply".into()));
            let outcome = timeout_at(start + wait, self.exchange(&settings)).await;
            let (label, cause) = match outcome.unwrap_or_else(|_| silence()) {
                Ok(()) => (stats::ACKNOWLEDGED, None),
                Err(NotifyError::Unanswered(cause)) => (stats::UNANSWERED, Some(cause)),
                Err(NotifyError::Rejected(cause)) => {
                    self.key_index = self.key_index.wrapping_add(1);
                    (stats::REJECTED, Some(cause))
                }
            };
            self.stats.count_notify(label);
            let secondary = &self.secondary.address;
            let interval = settings.config.transfer.notify_interval;
            drop(settings);
            if let Some(cause) = cause {
                failures += 1;
                if failures == FAILURES_BEFORE_WARNING {
                    let source = self.bind().and_then(|socket| socket.local_addr());
                    let source = source.map_or(self.sources[0], |source| source.ip());
                    tracing::warn!(%secondary, %source, cause, "NOTIFY fails, and is repeated until it is acknowledged");
                }
                sleep_until(start + wait).await;
                wait = LONGEST_WAIT.min(wait * 2);
                continue;
            }
            if failures >= FAILURES_BEFORE_WARNING {
                tracing::info!(%secondary, "NOTIFY is acknowledged again");
            }
            (failures, wait) = (0, FIRST_WAIT);
            sleep_until(start + interval.duration()).await;
            if serial.changed().await.is_err() {
                return;
            }
        }
    }

    /// A socket on the first of the sources that the machine has now.
    fn bind(&self) -> io::Result<std::net::UdpSocket> {
        let addresses: Vec<SocketAddr> = self.sources.iter().map(|&ip| (ip, 0).into()).collect();
        let socket = std::net::UdpSocket::bind(&addresses[..])?;
        socket.set_nonblocking(true)?;
        Ok(socket)
    }

    /// Sends one NOTIFY, and waits for its reply.
    async fn exchange(&self, settings: &Settings) -> Result<(), NotifyError> {
        let keys = &settings.transfer_keys;
        let key = match &self.secondary.key {
            Some(name) => keys.named(&name.0.as_name().to_string()),
            None => keys.nth_in_turn(self.key_index),
        };
        let (request, transaction) = compose(settings, key)
            .ok_or_else(|| NotifyError::Unanswered("the message cannot be built".into()))?;
        // Each NOTIFY has a new port and a connected socket, so that a stranger can hardly forge the reply.
        let socket = UdpSocket::from_std(self.bind()?)?;
        let secondary = self.secondary.address.resolve();
        let absent = || NotifyError::Unanswered("there is no such interface".into());
        socket.connect(secondary.ok_or_else(absent)?).await?;
        socket.send(&request).await?;
        let mut buffer = [0; 1232];
        loop {
            let len = socket.recv(&mut buffer).await?;
            let Ok(mut reply) = Message::from_octets(buffer[..len].to_vec()) else {
                continue;
            };
            let header = reply.header();
            if !header.qr() || header.opcode() != Opcode::NOTIFY || buffer[..2] != request[..2] {
                continue;
            }
            if header.rcode() != Rcode::NOERROR {
                return Err(NotifyError::Rejected(header.rcode().to_string()));
            }
            return transaction
                .map_or(Ok(()), |signed| signed.answer(&mut reply, Time48::now()))
                .map_err(|error| {
                    NotifyError::Rejected(format!("the reply's TSIG fails: {error}"))
                });
        }
    }
}

impl From<io::Error> for NotifyError {
    fn from(error: io::Error) -> Self {
        Self::Unanswered(error.to_string())
    }
}

fn compose(
    settings: &Settings,
    key: Option<Key>,
) -> Option<(Vec<u8>, Option<ClientTransaction<Key>>)> {
    let mut id = [0; 2];
    aws_lc_rs::rand::fill(&mut id).ok()?;
    let mut message = MessageBuilder::new_vec().question();
    let header = message.header_mut();
    header.set_id(u16::from_be_bytes(id));
    header.set_opcode(Opcode::NOTIFY);
    header.set_aa(true);
    let origin = [settings.rules.zone.origin().as_bytes(), &[0]].concat();
    let origin = Name::from_octets(origin).ok()?;
    message.push((origin, Rtype::SOA)).ok()?;
    let mut message = message.additional();
    let signed = key.map(|key| ClientTransaction::request(key, &mut message, Time48::now()));
    Some((message.as_slice().to_vec(), signed.transpose().ok()?))
}

/// A secondary heeds only its primary's address, so NOTIFY leaves from one that is listened on.
fn sources_for(secondary: &Secondary, listening: &[SocketAddr]) -> Vec<IpAddr> {
    if let Some(source) = secondary.source {
        return vec![source];
    }
    let secondary = secondary.address.socket.ip();
    let fits = |own: &IpAddr| {
        own.is_ipv4() == secondary.is_ipv4()
            && own.is_loopback() == secondary.is_loopback()
            && !matches!(own, IpAddr::V6(own) if own.is_unicast_link_local())
    };
    let any = match secondary {
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let own: Vec<IpAddr> = listening.iter().map(SocketAddr::ip).filter(fits).collect();
    if own.is_empty() { vec![any] } else { own }
}
