//! The error for a key file that cannot be used.

/// A line number, and what is wrong on that line.
pub(super) type LineError = (usize, String);

/// Advice for a message about a file or line that holds no key.
pub(super) const SYNTAX_HINT: &str =
    "write ALGORITHM:NAME:SECRET, or what tsig-keygen or keymgr -t prints";
