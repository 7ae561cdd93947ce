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
/// Responders that `announce` takes, and that `discover` resolves. It says when there are more.
pub(crate) const MAX_RESPONDERS: usize = 4096;
/// The size of one responder's TXT record. An instance with more is left out, with a note.
pub(crate) const MAX_TXT_BYTES: usize = 16_000;
/// Addresses that `--connect` tries.
pub(crate) const MAX_CONNECT_ATTEMPTS: usize = 64;
/// Variation strings of later specifications that are kept for one responder.
pub(crate) const MAX_UNKNOWN_VARIATIONS: usize = 16;
/// Characters kept of a host, a URI or a variation string that came by GRASP or CoAP.
pub(crate) const MAX_EXCERPT_CHARS: usize = 255;
/// How long `discover` listens on a link. With the overtime it is below the usual TTL of mDNS.
pub(crate) const MAX_WAIT_S: u64 = 90;
/// How long a command on a link goes on past its time, for late answers or for goodbyes.
pub(crate) const MAX_OVERTIME_S: u64 = 20;
/// Messages per second of `announce`.
pub(crate) const MAX_LINK_RATE: u32 = 10_000;
/// The size of a message on a link, which is that of mDNS. A larger one is ignored.
pub(crate) const MAX_DATAGRAM_BYTES: usize = 9000;
/// GRASP's TCP connections in each direction.
pub(crate) const MAX_LINK_CONNECTIONS: usize = 256;
/// Unicast answers that wait to be sent. Past it a request is dropped.
pub(crate) const MAX_WAITING_REPLIES: usize = 1024;
/// Distinct notes about what was heard on a link.
pub(crate) const MAX_NOTES: usize = 64;
/// Names and types that an mDNS search follows: four for each responder, and as many to spare.
pub(crate) const MAX_MDNS_QUESTIONS: usize = 8 * MAX_RESPONDERS;
/// GRASP discoveries that are being answered. Past it one is dropped.
pub(crate) const MAX_GRASP_DISCOVERIES: usize = 1024;
/// Distinct objective values kept for one socket.
pub(crate) const MAX_GRASP_VALUES: usize = 64;
/// Servers whose answer to a CoAP multicast is read. One may answer in both IP versions.
pub(crate) const MAX_COAP_SERVERS: usize = 2 * MAX_RESPONDERS;
/// Filters in one CoAP request. More get 4.00.
pub(crate) const MAX_COAP_FILTERS: usize = 8;
/// The size of one server's links, and of those of all servers.
pub(crate) const MAX_LINKS_BYTES: usize = 1 << 20;
pub(crate) const MAX_ALL_LINKS_BYTES: usize = 32 << 20;
/// Attributes read of one link.
pub(crate) const MAX_LINK_ATTRIBUTES: usize = 64;
/// The path prefix that `announce` puts into a link.
pub(crate) const MAX_PATH_BYTES: usize = 128;
/// Servers in one `probe`, and likewise resolver names.
pub(crate) const MAX_PROBED: usize = 64;

/// The most `--server` addresses of one run. Each costs as many sockets as the first.
pub(crate) const MAX_SERVERS: usize = 32;
