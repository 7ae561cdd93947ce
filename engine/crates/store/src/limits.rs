//! The limits of the store, and the sizes that pace compaction.

/// The longest key. A commit with a longer one fails whole.
pub const MAX_KEY_BYTES: usize = 255;
/// The longest value. A commit with a longer one fails whole.
pub const MAX_VALUE_BYTES: usize = 16 << 20;
/// The longest `meta`. It is written with every commit, so keep it short.
pub const MAX_META_BYTES: usize = 64 << 10;
/// The most bytes that one commit may write, including 10 bytes of framing for each change.
pub const MAX_COMMIT_BYTES: usize = 1 << 30;

/// No segment grows this long, so offsets fit in 32 bits and a longer file is damaged.
pub(crate) const MAX_FILE_BYTES: u64 = 2 << 30;

/// The most faults that an examination lists.
pub(crate) const MAX_LISTED_FAULTS: usize = 1000;
/// The most lost keys that an examination lists.
pub(crate) const MAX_LISTED_KEYS: usize = 10_000;
/// How many times an examination retries a read that raced with a running store.
pub(crate) const MAX_VIEW_ATTEMPTS: usize = 100;
/// Records between two damaged ranges are trusted if their checksums chain for this many bytes. It
/// is twice the longest DNS message, so no device can forge such a chain inside a value.
pub(crate) const TRUSTED_CHAIN_BYTES: usize = 128 << 10;
/// The most bytes that a snapshot reads at once, unless a record is longer.
pub(crate) const COPY_CHUNK_BYTES: usize = 256 << 10;

/// How many bytes compaction reads for each byte that a commit writes or frees. While compaction
/// crosses N bytes that are all live, the journal grows by N divided by this factor.
pub(crate) const COMPACTION_FACTOR: u64 = 3;

/// The most compaction steps that one commit waits for on a nearly full disk. Each costs two syncs.
pub(crate) const MAX_RECLAIM_STEPS: usize = 16;

/// Sizes that the simulation scales down, so that a few commits reach every case.
#[derive(Clone, Copy)]
pub(crate) struct Tuning {
    /// A segment is sealed when it reaches an eighth of the live bytes, within these bounds. Small
    /// segments cost syncs, four to create and remove each. Large ones take longer to unlink, and
    /// more memory to load.
    pub(crate) min_segment_bytes: u64,
    pub(crate) max_segment_bytes: u64,
    /// Compaction starts when dead bytes exceed live bytes by this much.
    pub(crate) slack_bytes: u64,
    /// The size of one read by compaction, and the least that a commit compacts when compaction is
    /// due.
    pub(crate) chunk_bytes: u64,
    /// The most bytes that one commit compacts.
    pub(crate) max_compaction_bytes: u64,
    /// Free space that is reserved for compaction, as long as there are dead records to reclaim.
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
        max_compaction_bytes: 64 << 20,
        headroom_bytes: 256 << 10,
        block_bytes: 4096,
    };
}
