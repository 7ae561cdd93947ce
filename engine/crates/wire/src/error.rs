//! The errors that parsing reports.

/// Why a message is not well-formed DNS.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "`text` describes each variant")]
pub enum WireError {
    Truncated,
    TrailingBytes,
    LabelType,
    Pointer,
    NameTooLong,
    RecordData,
    UpdateRecord,
    MisplacedOpt,
    SecondOpt,
    OptionLength,
    SignatureNotLast,
}

impl WireError {
    /// The cause, in words for a log or an Extended DNS Error.
    pub const fn text(self) -> &'static str {
        match self {
            Self::Truncated => "message ends inside a record",
            Self::TrailingBytes => "bytes follow the last record",
            Self::LabelType => "unknown label type",
            Self::Pointer => "bad compression pointer",
            Self::NameTooLong => "name longer than 255 bytes",
            Self::RecordData => "record data does not fit its type",
            Self::UpdateRecord => "update record with a bad class, type or TTL",
            Self::MisplacedOpt => "OPT record has an owner or is not additional",
            Self::SecondOpt => "two OPT records",
            Self::OptionLength => "EDNS option runs past its record",
            Self::SignatureNotLast => "signature is not the last record",
        }
    }
}
