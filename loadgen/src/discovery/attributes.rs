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

    /// Finds the first occurrence of `key`, in any letter case.
    pub(super) fn find(strings: &'a [impl AsRef<[u8]>], key: &str) -> Option<Self> {
        strings
            .iter()
            .map(|string| Self::parse(string.as_ref()))
            .find(|attribute| attribute.key.eq_ignore_ascii_case(key.as_bytes()))
    }
}
