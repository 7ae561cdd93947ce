//! A cursor over RDATA, which builds the canonical form of what it reads.

use srp_wire::Name;

/// An error says what is wrong with the RDATA.
pub(super) type Checked<T = ()> = Result<T, &'static str>;

const CUT_SHORT: &str = "it is cut short";

pub(super) fn require(holds: bool, cause: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(cause) }
}

pub(super) struct Reader<'a> {
    pub rest: &'a [u8],
    /// The bytes that have been read, with case-insensitive names in lower case.
    pub canonical: Vec<u8>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(data: &'a [u8]) -> Self {
        Self {
            rest: data,
            canonical: Vec::with_capacity(data.len()),
        }
    }

    pub(super) fn take(&mut self, len: usize) -> Checked<&'a [u8]> {
        let bytes = self.rest.split_off(..len).ok_or(CUT_SHORT)?;
        self.canonical.extend(bytes);
        Ok(bytes)
    }

    pub(super) fn skip(&mut self, len: usize) -> Checked {
        self.take(len).map(drop)
    }

    pub(super) fn skip_rest(&mut self) -> Checked {
        self.skip(self.rest.len())
    }

    pub(super) fn array<const N: usize>(&mut self) -> Checked<[u8; N]> {
        self.take(N)?.try_into().map_err(|_| CUT_SHORT)
    }

    pub(super) fn byte(&mut self) -> Checked<u8> {
        self.array().map(|[byte]| byte)
    }

    /// Takes `header` bytes and then the rest, which must be at least one byte.
    pub(super) fn nonempty_rest(&mut self, header: usize) -> Checked {
        self.skip(self.rest.len().max(header + 1))
    }

    /// Takes a character-string, and returns it without its length byte.
    pub(super) fn string(&mut self) -> Checked<&'a [u8]> {
        let len = self.byte()?;
        self.take(len.into())
    }

    pub(super) fn strings(&mut self, min: usize, max: usize) -> Checked {
        let mut count = 0;
        while count < min || (count < max && !self.rest.is_empty()) {
            self.string()?;
            count += 1;
        }
        Ok(())
    }

    /// Takes a name whose letter case tells records apart (RFC 3597 §7).
    pub(super) fn case_sensitive_name(&mut self) -> Checked {
        let start = self.canonical.len();
        while let len @ 1.. = self.byte()? {
            require(
                len < 64,
                "a name is compressed, or has a label over 63 bytes",
            )?;
            self.skip(len.into())?;
        }
        let len = self.canonical.len() - start;
        require(len <= Name::MAX_BYTES + 1, "a name is over 255 bytes")
    }

    /// Takes `header` bytes, and then `count` names whose letter case means nothing.
    pub(super) fn case_insensitive_names(&mut self, header: usize, count: usize) -> Checked {
        self.skip(header)?;
        let start = self.canonical.len();
        (0..count).try_for_each(|_| self.case_sensitive_name())?;
        self.canonical[start..].make_ascii_lowercase();
        Ok(())
    }
}
