//! The events that the engine counts, each with its metric and its label.

/// The metric that a [`Count`] belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    Updates,
    Queries,
    Dropped,
    SendFailures,
    Connections,
    Expirations,
    Forwarded,
}

macro_rules! counts {
    ($($variant:ident = $family:ident $label:literal,)*) => {
        /// Something that happened, other than a refusal.
        #[derive(Clone, Copy)]
        pub(crate) enum Count {
            $($variant,)*
        }

        impl Count {
            pub(crate) const ALL: &[(Count, Family, &str)] = &[$((Count::$variant, Family::$family, $label),)*];
        }
    };
}

counts! {
    UpdateAccepted = Updates "accepted",
    QueryAnswered = Queries "answered",
    QueryNoSuchName = Queries "no_such_name",
    QueryTruncated = Queries "truncated",
    QueryCapped = Queries "capped",
    QueryRateLimited = Queries "rate_limited",
    QueryTransfer = Queries "transfer",
    QueryBadTsig = Queries "bad_tsig",
    QueryForwarded = Queries "forwarded",
    QueryNotAsked = Queries "link_not_asked",
    DroppedBacklogFull = Dropped "backlog_full",
    DroppedStale = Dropped "stale",
    DroppedBusy = Dropped "busy",
    DroppedNotRequest = Dropped "not_a_request",
    DroppedUnsendable = Dropped "unsendable",
    SendNeighbourTableFull = SendFailures "neighbour_table_full",
    SendBufferFull = SendFailures "send_buffer_full",
    SendQueueFull = SendFailures "interface_queue_full",
    SendNoRoute = SendFailures "no_route",
    SendUnreachable = SendFailures "unreachable",
    SendForbidden = SendFailures "forbidden",
    SendOther = SendFailures "other",
    ConnectionClosed = Connections "closed",
    ConnectionOverLimit = Connections "over_limit",
    ConnectionIdle = Connections "idle",
    ConnectionSlow = Connections "slow",
    ConnectionTlsFailed = Connections "tls_failed",
    Expired = Expirations "expired",
    ForwardAnswered = Forwarded "answered",
    ForwardTruncated = Forwarded "truncated",
    ForwardFailed = Forwarded "failed",
    ForwardOverLimit = Forwarded "over_limit",
}

impl Count {
    pub(crate) fn label(self) -> &'static str {
        Self::ALL[self as usize].2
    }
}
