//! Tells each secondary of new serials, at a pace that it can follow, until it has heard.

use std::collections::HashMap;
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

use super::keys::Key;
use super::stats;
use crate::config::Settings;
use crate::context::Shared;

/// How long the first try waits for its reply. Each later one waits twice as long, up to the most.
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// One lost packet is not worth a warning.
const FAILURES_BEFORE_WARNING: usize = 3;

/// One task for each address in `transfer.notify`.
pub(super) struct Notifiers {
    shared: Arc<Shared>,
    listening: Vec<SocketAddr>,
    serial: watch::Sender<u32>,
    tasks: HashMap<SocketAddr, AbortHandle>,
}

struct Notifier {
    shared: Arc<Shared>,
    source: IpAddr,
    secondary: SocketAddr,
    /// Which of the keys signs. It moves on when the secondary rejects one.
    key_index: usize,
}

enum Miss {
    Rejected(String),
    Unanswered(String),
}

impl Notifiers {
    pub(super) fn new(shared: Arc<Shared>, listening: Vec<SocketAddr>) -> Self {
        Self {
            shared,
            listening,
            serial: watch::Sender::new(0),
            tasks: HashMap::new(),
        }
    }

    /// Takes the serial that transfers now give, and follows the settings' list of secondaries.
    pub(super) fn announce(&mut self, serial: u32) {
        self.serial
            .send_if_modified(|known| std::mem::replace(known, serial) != serial);
        let settings = self.shared.settings.load();
        let wanted = || settings.config.transfer.notify.iter().map(|to| to.0);
        let unwanted = |secondary: &SocketAddr| !wanted().any(|to| to == *secondary);
        for (_, task) in self.tasks.extract_if(|secondary, _| unwanted(secondary)) {
            task.abort();
        }
        for secondary in wanted() {
            self.tasks.entry(secondary).or_insert_with(|| {
                let notifier = Notifier {
                    shared: self.shared.clone(),
                    source: source_for(secondary.ip(), &self.listening),
                    secondary,
                    key_index: 0,
                };
                tokio::spawn(notifier.run(self.serial.subscribe())).abort_handle()
            });
        }
    }
}

impl Notifier {
    async fn run(mut self, mut serial: watch::Receiver<u32>) {
        let (mut failures, mut wait) = (0, FIRST_WAIT);
        loop {
            // A NOTIFY only says "look now", so one that is heard covers every serial before it.
            serial.mark_unchanged();
            let (settings, start) = (self.shared.settings.load_full(), Instant::now());
            let silence = || Err(Miss::Unanswered("no reply".into()));
            let outcome = timeout_at(start + wait, self.exchange(&settings)).await;
            let (label, cause) = match outcome.unwrap_or_else(|_| silence()) {
                Ok(()) => (stats::ACKNOWLEDGED, None),
                Err(Miss::Unanswered(cause)) => (stats::UNANSWERED, Some(cause)),
                Err(Miss::Rejected(cause)) => {
                    self.key_index = self.key_index.wrapping_add(1);
                    (stats::REJECTED, Some(cause))
                }
            };
            if let Some(transfers) = &self.shared.transfers {
                transfers.stats.count_notify(label);
            }
            let (secondary, interval) = (self.secondary, settings.config.transfer.notify_interval);
            drop(settings);
            if let Some(cause) = cause {
                failures += 1;
                if failures == FAILURES_BEFORE_WARNING {
                    tracing::warn!(%secondary, source = %self.source, cause, "NOTIFY fails, and is repeated until it is acknowledged");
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

    /// Sends one NOTIFY, and waits for its reply.
    async fn exchange(&self, settings: &Settings) -> Result<(), Miss> {
        let key = settings.transfer_keys.nth_in_turn(self.key_index);
        let (request, transaction) = compose(settings, key)
            .ok_or_else(|| Miss::Unanswered("the message cannot be built".into()))?;
        // A new port each time, and connected, so that a stranger can hardly acknowledge for it.
        let socket = UdpSocket::bind((self.source, 0)).await?;
        socket.connect(self.secondary).await?;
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
                return Err(Miss::Rejected(header.rcode().to_string()));
            }
            return transaction
                .map_or(Ok(()), |signed| signed.answer(&mut reply, Time48::now()))
                .map_err(|error| Miss::Rejected(format!("the reply's TSIG fails: {error}")));
        }
    }
}

impl From<io::Error> for Miss {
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
fn source_for(secondary: IpAddr, listening: &[SocketAddr]) -> IpAddr {
    let fits = |own: &IpAddr| {
        own.is_ipv4() == secondary.is_ipv4()
            && own.is_loopback() == secondary.is_loopback()
            && !matches!(own, IpAddr::V6(own) if own.is_unicast_link_local())
    };
    let any = match secondary {
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    listening
        .iter()
        .map(SocketAddr::ip)
        .find(fits)
        .unwrap_or(any)
}
