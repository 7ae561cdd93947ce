//! Uncompressed names in wire format.

use std::cmp::Ordering;
use std::fmt;

/// The longest label.
pub(crate) const MAX_LABEL_BYTES: usize = 63;

/// A borrowed sequence of length-prefixed labels, without compression pointers or the final root
/// byte.
///
/// It is either a whole name or a name relative to a zone's apex. A length byte is at most 63 and
/// so never an ASCII letter, which makes it safe to fold the case of all the bytes at once.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Name<'a>(&'a [u8]);

impl<'a> Name<'a> {
    /// The length of the longest name: 255 bytes on the wire, less the root byte.
    pub const MAX_BYTES: usize = 254;

    /// The name with no labels: the root, or a zone's apex relative to itself.
    pub const EMPTY: Name<'static> = Name(&[]);

    /// Wraps bytes without validating them. Malformed bytes give meaningless labels, but never a
    /// panic.
    pub const fn from_labels(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    /// Whether the bytes are labels of legal length, and nothing else.
    pub fn is_well_formed(self) -> bool {
        let mut covered = 0;
        let legal = self.labels().all(|label| {
            covered += 1 + label.len();
            (1..=MAX_LABEL_BYTES).contains(&label.len())
        });
        legal && covered == self.0.len() && covered <= Self::MAX_BYTES
    }

    /// The labels with their length bytes.
    pub const fn as_bytes(self) -> &'a [u8] {
        self.0
    }

    /// Length in bytes, without the root byte.
    pub const fn len(self) -> usize {
        self.0.len()
    }

    /// Whether there are no labels.
    pub const fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    /// The first label and the parent name.
    pub fn split_first(self) -> Option<(&'a [u8], Self)> {
        let (&len, rest) = self.0.split_first()?;
        let (label, parent) = rest.split_at_checked(len.into())?;
        Some((label, Self(parent)))
    }

    /// The name without its first label; the empty name is its own parent.
    pub fn parent(self) -> Self {
        self.split_first().map_or(Self(&[]), |(_, parent)| parent)
    }

    /// The labels from left to right.
    pub fn labels(self) -> impl Iterator<Item = &'a [u8]> {
        let mut rest = self;
        std::iter::from_fn(move || {
            let (label, parent) = rest.split_first()?;
            rest = parent;
            Some(label)
        })
    }

    /// This name, then each of its ancestors that still has a label.
    pub fn suffixes(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |name| Some(name.parent()))
            .take_while(|name| !name.is_empty())
    }

    /// Compares names as DNS does, ignoring ASCII case.
    #[inline]
    pub fn matches(self, other: Name<'_>) -> bool {
        /// The bit in which the two cases of a letter differ, in each byte of a word.
        const CASE_BITS: u64 = u64::from_ne_bytes([0x20; 8]);
        if self.len() != other.len() {
            return false;
        }
        // Nearly all pairs of names are either identical or differ in more than case. Comparing
        // eight bytes at a time settles both cases.
        let (our_words, our_rest) = self.0.as_chunks();
        let (their_words, their_rest) = other.0.as_chunks();
        let mut differing_bits = 0;
        for (ours, theirs) in our_words.iter().zip(their_words) {
            differing_bits |= u64::from_ne_bytes(*ours) ^ u64::from_ne_bytes(*theirs);
            if differing_bits & !CASE_BITS != 0 {
                return false;
            }
        }
        for (ours, theirs) in our_rest.iter().zip(their_rest) {
            differing_bits |= u64::from(ours ^ theirs);
        }
        differing_bits == 0
            || differing_bits & !CASE_BITS == 0 && self.0.eq_ignore_ascii_case(other.0)
    }

    /// A total order that agrees with [`Self::matches`].
    pub fn cmp_folded(self, other: Name<'_>) -> Ordering {
        let fold = u8::to_ascii_lowercase;
        self.0.iter().map(fold).cmp(other.0.iter().map(fold))
    }

    /// This name relative to `zone`, or `None` if it is outside the zone.
    pub fn relative_to(self, zone: Name<'_>) -> Option<Self> {
        let mut tail = self;
        while tail.len() > zone.len() {
            tail = tail.split_first()?.1;
        }
        let head = self.0.get(..self.len() - tail.len())?;
        tail.matches(zone).then_some(Self(head))
    }
}

/// A name that owns its bytes, on the stack.
#[derive(Clone)]
pub struct NameBuf {
    len: u8,
    bytes: [u8; Name::MAX_BYTES],
}

impl Default for NameBuf {
    fn default() -> Self {
        Self {
            len: 0,
            bytes: [0; Name::MAX_BYTES],
        }
    }
}

impl NameBuf {
    /// Concatenates the parts; `None` if the result is too long for a name.
    pub fn join(parts: &[Name<'_>]) -> Option<Self> {
        let mut joined = Self::default();
        for part in parts {
            joined.append(part.as_bytes())?;
        }
        Some(joined)
    }

    /// Borrows the name.
    pub fn as_name(&self) -> Name<'_> {
        Name(self.bytes.get(..self.len.into()).unwrap_or_default())
    }

    /// Turns ASCII letters to lower case.
    pub fn fold_case(&mut self) {
        if let Some(used) = self.bytes.get_mut(..self.len.into()) {
            used.make_ascii_lowercase();
        }
    }

    pub(crate) fn append(&mut self, bytes: &[u8]) -> Option<()> {
        let start = usize::from(self.len);
        self.bytes
            .get_mut(start..start + bytes.len())?
            .copy_from_slice(bytes);
        self.len += bytes.len() as u8;
        Some(())
    }
}

/// Names compare as in [`Name::matches`], ignoring ASCII case.
impl PartialEq for NameBuf {
    fn eq(&self, other: &Self) -> bool {
        self.as_name().matches(other.as_name())
    }
}

impl fmt::Debug for NameBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_name().fmt(f)
    }
}

#[test]
fn names_match_exactly_when_they_differ_only_in_the_case_of_letters() {
    for len in 1..=20 {
        for position in 0..len {
            for (ours, theirs) in (0..=u8::MAX).flat_map(|a| [0, 1, 0x20, 0x21].map(|x| (a, a ^ x)))
            {
                let mut names = [vec![b'x'; len], vec![b'X'; len]];
                names[0][position] = ours;
                names[1][position] = theirs;
                let is_due = ours.eq_ignore_ascii_case(&theirs);
                assert_eq!(Name(&names[0]).matches(Name(&names[1])), is_due);
                names[1].fill(b'x');
                names[1][position] = theirs;
                assert_eq!(Name(&names[0]).matches(Name(&names[1])), is_due);
            }
        }
    }
    assert!(!Name(b"\x01a").matches(Name(b"\x01a\x01b")));
}
