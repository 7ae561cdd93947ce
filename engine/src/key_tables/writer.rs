//! The thread that appends the shards' tables to the file, and keeps the file out of the log's way.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, Select, bounded};

use super::saver::{Notice, Parcel};
use super::{Saver, TableFile};
use crate::base::Waker;

/// A shard stops sealing tables while this many of its parcels wait.
const PARCELS_PER_SHARD: usize = 8;
/// The file is removed when the disk has less room than this, because the journal needs it more.
const MIN_FREE_BYTES: u64 = 256 << 20;
/// The file starts anew when it is larger than the tables by half of their size, and this much.
const SLACK_BYTES: u64 = 4 << 20;
/// How often an idle writer looks at the file, the disk and the log.
const CHECK: Duration = Duration::from_secs(1);
/// After a failure, nothing is saved for this long.
const RETRY: Duration = Duration::from_secs(60);

pub(crate) struct Writer {
    file: TableFile,
    notice: Arc<Notice>,
    shards: Vec<Shard>,
    paused_until: Option<Instant>,
    /// Whether the present run of failures has had its log line.
    has_warned: bool,
}

struct Shard {
    parcels: Receiver<Parcel>,
    waker: Arc<Waker>,
    table_bytes: u64,
}

impl Writer {
    pub(crate) fn new(file: TableFile) -> Self {
        Self {
            file,
            notice: Arc::default(),
            shards: Vec::new(),
            paused_until: None,
            has_warned: false,
        }
    }

    /// `table_bytes` is the size of the tables that the shard starts with.
    pub(crate) fn add_shard(&mut self, waker: Arc<Waker>, table_bytes: u64) -> Saver {
        let (sender, parcels) = bounded(PARCELS_PER_SHARD);
        self.shards.push(Shard {
            parcels,
            waker,
            table_bytes,
        });
        Saver {
            seal: self.file.seal.clone(),
            notice: self.notice.clone(),
            parcels: sender,
            edition: 0,
        }
    }

    /// Returns once every [`Saver`] has been dropped.
    pub(crate) fn run(mut self, is_log_failing: impl Fn() -> bool) {
        let receivers = Vec::from_iter(self.shards.iter().map(|shard| shard.parcels.clone()));
        let mut select = Select::new();
        receivers
            .iter()
            .for_each(|parcels| _ = select.recv(parcels));
        let mut open = receivers.len();
        while open > 0 {
            let ready = select.select_timeout(CHECK).ok().map(|ready| {
                let shard = ready.index();
                (shard, ready.recv(&receivers[shard]))
            });
            self.check(is_log_failing(), Instant::now());
            match ready {
                Some((shard, Ok(parcel))) => self.write(shard, &parcel, Instant::now()),
                Some((shard, Err(_))) => {
                    select.remove(shard);
                    open -= 1;
                }
                None => {}
            }
        }
    }

    /// Does all that is waiting, without a thread.
    #[cfg(test)]
    pub(super) fn catch_up(&mut self, is_log_failing: bool, now: Instant) {
        self.check(is_log_failing, now);
        for shard in 0..self.shards.len() {
            while let Ok(parcel) = self.shards[shard].parcels.try_recv() {
                self.write(shard, &parcel, now);
            }
        }
    }

    fn check(&mut self, is_log_failing: bool, now: Instant) {
        if self.paused_until.is_some_and(|until| now < until) {
            return;
        }
        let table_bytes: u64 = self.shards.iter().map(|shard| shard.table_bytes).sum();
        // The room that is asked for includes the tables still to come, or the file would come and go.
        let needed = MIN_FREE_BYTES + table_bytes.saturating_sub(self.file.bytes());
        if is_log_failing {
            // A quota is not seen in the free space.
            return self.pause(None, now);
        }
        if self.file.free_bytes() < needed {
            let cause = format!("the disk has less than {} MiB free", needed >> 20);
            return self.pause(Some(cause).filter(|_| table_bytes > 0), now);
        }
        self.paused_until = None;
        self.notice.is_paused.store(false, Relaxed);
        if !self.file.is_intact() || self.file.bytes() > table_bytes + table_bytes / 2 + SLACK_BYTES
        {
            self.start_anew();
        }
    }

    fn write(&mut self, shard: usize, parcel: &Parcel, now: Instant) {
        self.shards[shard].table_bytes = parcel.table_bytes;
        if self.paused_until.is_some() {
            // The shard counts these tables as saved.
            return self.start_anew();
        }
        if parcel.edition == self.notice.edition.load(Relaxed) {
            match self.file.append(&parcel.records) {
                Ok(()) => self.has_warned = false,
                Err(error) => self.pause(Some(error.to_string()), now),
            }
        }
        self.shards[shard].waker.wake();
    }

    fn pause(&mut self, cause: Option<String>, now: Instant) {
        if let Some(cause) = cause
            && !std::mem::replace(&mut self.has_warned, true)
        {
            tracing::warn!(
                "key tables are not saved, so the first updates after a restart will be slower: {cause}"
            );
        }
        self.paused_until = Some(now + RETRY);
        self.notice.is_paused.store(true, Relaxed);
        self.start_anew();
    }

    fn start_anew(&mut self) {
        self.file.discard();
        self.notice.edition.fetch_add(1, Relaxed);
    }
}
