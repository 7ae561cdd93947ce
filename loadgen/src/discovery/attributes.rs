//! The `key=value` strings of DNS-SD (RFC 6763 §6.4), which RESINFO shares.

pub(super) struct Attribute<'a> {
    pub(super) key: &'a [u8],
    /// This is `None` if the string has no `=`, which differs from an empty value.
    pub(super) value: Option<&'a [u8]>,
}

impl<'a> Attribute<'a> {
    pub(super) fn parse(string: &'a [u8]) -> Self {
        let mut parts = string.splitn(2, |&byte| byte == b'=');
        Self {
            key: parts.next().unwrap_or_default(),
            value: parts.next(),
        }
    }
}
