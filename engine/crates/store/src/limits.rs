//! Every size that bounds the store or paces its housekeeping.

/// The longest key. A commit with a longer one fails whole.
pub const MAX_KEY_BYTES: usize = 255;
/// The longest value. A commit with a longer one fails whole.
pub const MAX_VALUE_BYTES: usize = 16 << 20;
/// The longest `meta`. It is written with every commit, so keep it short.
pub const MAX_META_BYTES: usize = 64 << 10;
/// The most that one commit may write, counting 10 bytes of framing a change.
pub const MAX_COMMIT_BYTES: usize = 1 << 30;

/// No segment reaches this, so offsets fit 32 bits and a longer file is damage.
pub(crate) const MAX_FILE_BYTES: u64 = 2 << 30;

/// The most faults that an examination lists.
pub(crate) const MAX_LISTED_FAULTS: usize = 1000;
/// The most lost keys that an examination lists.
pub(crate) const MAX_LISTED_KEYS: usize = 10_000;
/// How often an examination tries to open the files between two changes of the manifest.
pub(crate) const MAX_VIEW_ATTEMPTS: usize = 100;
/// Records between two damaged stretches are believed if they chain for this long. It is twice the
/// longest DNS message, so no device can lay out such a chain inside a value.
pub(crate) const CONVINCING_RUN_BYTES: usize = 128 << 10;
/// The most that a copy reads at once, unless a record is longer.
pub(crate) const COPY_CHUNK_BYTES: usize = 256 << 10;

/// Bytes swept for each byte that a commit writes or frees. Crossing a stretch of the journal in
/// which everything is live grows the journal by that stretch divided by this.
pub(crate) const SWEEP_FACTOR: u64 = 3;

/// On a nearly full disk, the most steps that one commit spends on making room, at two syncs each.
pub(crate) const MAX_RECLAIM_STEPS: usize = 16;

/// Sizes that the simulation scales down, to meet every case within a few commits.
#[derive(Clone, Copy)]
pub(crate) struct Tuning {
    /// A segment ends at an eighth of the live bytes, within these bounds. Starting and removing one
    /// costs four syncs; the time to unlink one and the memory to load one grow with its size.
    pub(crate) min_segment_bytes: u64,
    pub(crate) max_segment_bytes: u64,
    /// Sweeping starts when dead bytes exceed live bytes by this much.
    pub(crate) slack_bytes: u64,
    /// The size of one read by the sweep, and the least that a commit sweeps when sweeping is due.
    pub(crate) chunk_bytes: u64,
    /// The most that one commit sweeps.
    pub(crate) max_sweep_bytes: u64,
    /// Free space kept for moving live records, as long as there are dead ones to win back.
    pub(crate) headroom_bytes: u64,
    /// The unit in which the file system frees space.
    pub(crate) block_bytes: u64,
}

impl Tuning {
    pub(crate) const REAL: Self = Self {
        min_segment_bytes: 4 << 20,
        max_segment_bytes: 32 << 20,
        slack_bytes: 1 << 20,
        chunk_bytes: 128 << 10,
        max_sweep_bytes: 64 << 20,
        headroom_bytes: 256 << 10,
        block_bytes: 4096,
    };
}
