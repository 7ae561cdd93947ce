//! Every size, count and queue limit. `docs/loadgen.md` lists those that a user can meet.

/// Devices in a fleet, at about 200 bytes each.
pub(crate) const MAX_DEVICES: u32 = 50_000_000;
/// Power cuts in one storm. Each keeps a phase of results in memory.
pub(crate) const MAX_WAVES: u32 = 100;
/// Steps of a ramp. Each keeps a phase of results in memory.
pub(crate) const MAX_STEPS: u32 = 100;
/// Updates per second in an open loop.
pub(crate) const MAX_RATE: f64 = 10_000_000.0;
/// Any duration on the command line: 30 days.
pub(crate) const MAX_DURATION_S: u64 = 30 * 86_400;
/// How long `capacity` waits for a server to work off the queue that a trial left. Past it the run
/// fails.
pub(crate) const MAX_DRAIN_S: u64 = 600;
/// Sending threads.
pub(crate) const MAX_THREADS: u32 = 256;
/// Source sockets that a user may ask for. More are opened only when message IDs run out.
pub(crate) const MAX_SOCKETS: u32 = 60_000;
/// Message IDs in use on one socket. It is half of all, so that finding a free one takes two tries
/// on average.
pub(crate) const MAX_IDS_PER_SOCKET: u32 = 32_768;
/// Queries of one kind mixed in per update.
pub(crate) const MAX_QUERIES_PER_UPDATE: f64 = 100.0;

/// Error replies after which an update counts as failed.
pub(crate) const MAX_ERROR_REPLIES: u8 = 3;
/// New names that a device tries; after that YXDOMAIN is an error like any other.
pub(crate) const MAX_RENAMES: u8 = 8;
/// Distinct refusal texts kept for a report; later ones are counted by rcode only.
pub(crate) const MAX_REASONS: usize = 16;
/// Characters kept of a server's refusal text.
pub(crate) const MAX_REASON_CHARS: usize = 200;
/// Messages held back by `--delay`. Past it a message is dropped, and the report names the
/// generator as the limit.
pub(crate) const MAX_DELAYED_MESSAGES: usize = 262_144;
/// Bytes waiting for one TCP or TLS connection. Past it a message is dropped and later retried.
pub(crate) const MAX_STREAM_BACKLOG_BYTES: usize = 16 << 20;
/// Intervals in a phase's timeline. Past it, neighbours merge and the interval doubles.
pub(crate) const MAX_INTERVALS: usize = 512;

/// Services of one device.
pub(crate) const MAX_SERVICES: usize = 64;
/// The size of an update. Compression pointers reach no further than 16,383 bytes.
pub(crate) const MAX_UPDATE_BYTES: usize = 16_000;
/// The size of a profile, key or certificate file.
pub(crate) const MAX_SETTINGS_FILE_BYTES: u64 = 4 << 20;
/// The size of a run that was saved as JSON.
pub(crate) const MAX_RUN_FILE_BYTES: u64 = 256 << 20;
/// The size of the engine's latency log.
pub(crate) const MAX_ENGINE_LOG_BYTES: u64 = 64 << 20;
/// The size of one histogram in that log, once it is inflated.
pub(crate) const MAX_LOGGED_HISTOGRAM_BYTES: u64 = 1 << 20;
/// The values that one stage of that log counts during a run. No sum can overflow below it.
pub(crate) const MAX_LOGGED_VALUES: u64 = 1 << 53;
/// Saved runs in one HTML report. Each needs a colour of its own.
pub(crate) const MAX_OVERLAID_RUNS: usize = 8;
/// Characters kept of a name in the CSV, which repeats it in every row.
pub(crate) const MAX_CSV_CELL_CHARS: usize = 200;

/// Earlier boots whose services the audit looks for.
pub(crate) const AUDITED_BOOTS: u32 = 8;
/// PTR records that the audit checks, and so holds in memory. Past it, those of further devices are
/// not checked.
pub(crate) const AUDITED_PTR_RECORDS: usize = 250_000;
/// Queries of the audit that wait for an answer. Each may cost a discovery proxy an mDNS query.
pub(crate) const MAX_AUDIT_QUERIES: usize = 256;
/// How long the audit waits for an answer from a server that has been prompt.
pub(crate) const SHORTEST_AUDIT_WAIT_S: u64 = 10;
/// How long it waits however slow the server has been. Past it a query has had no answer in time.
pub(crate) const LONGEST_AUDIT_WAIT_S: u64 = 60;
/// Findings that a report quotes. All are counted.
pub(crate) const MAX_FINDINGS: usize = 10;

/// CNAME records followed for one query, and likewise SVCB aliases. More are an error.
pub(crate) const MAX_ALIASES: usize = 8;
/// SVCB records of one name. More are an error, because ignoring some could hide a promise of TLS.
pub(crate) const MAX_SVCB_RECORDS: usize = 16;
/// Addresses of each IP version kept for one host.
pub(crate) const MAX_ADDRESSES: usize = 8;
/// Responders that `discover` resolves. It says when there are more.
pub(crate) const MAX_RESPONDERS: usize = 4096;
/// The size of one responder's TXT record. An instance with more is left out, with a note.
pub(crate) const MAX_TXT_BYTES: usize = 16_000;
/// Addresses that `--connect` tries.
pub(crate) const MAX_CONNECT_ATTEMPTS: usize = 64;
/// Servers in one `probe`, and likewise resolver names.
pub(crate) const MAX_PROBED: usize = 64;

/// The most `--server` addresses of one run. Each costs as many sockets as the first.
pub(crate) const MAX_SERVERS: usize = 32;
