//! CRC-32 arithmetic: the checksum of any range in constant time, and the location of a single
//! damaged byte.

use std::cell::OnceCell;
use std::ops::Range;

use crc32fast::Hasher;

/// The distance between cached prefix checksums. A range costs at most twice this many bytes of
/// hashing.
const STRIDE: usize = 512;
/// CRC-32 (IEEE), with its bits reversed.
const POLYNOMIAL: u32 = 0xedb8_8320;

/// The CRC-32 of `bytes`, continuing from the checksum `chain`.
pub(super) fn checksum_from(chain: u32, bytes: &[u8]) -> u32 {
    let mut hasher = Hasher::new_with_initial(chain);
    hasher.update(bytes);
    hasher.finalize()
}

/// Computes checksums of ranges of one file at a bounded cost, so that a huge length field cannot
/// make a search slow.
pub(super) struct RangeChecksums<'a> {
    bytes: &'a [u8],
    /// The checksum of each prefix whose length is a multiple of [`STRIDE`]. They are computed when
    /// the first long range is asked for.
    prefixes: OnceCell<Vec<u32>>,
}

impl<'a> RangeChecksums<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self {
            bytes,
            prefixes: OnceCell::new(),
        }
    }

    /// The same as [`checksum_from`] over `range`, which must lie within the file.
    pub(super) fn checksum_from(&self, chain: u32, range: Range<usize>) -> u32 {
        if range.len() <= 2 * STRIDE {
            return checksum_from(chain, &self.bytes[range]);
        }
        // The checksum is linear, so the prefix before the range can be exchanged for `chain`.
        let mut hasher = Hasher::new_with_initial(chain ^ self.prefix(range.start));
        hasher.combine(&Hasher::new_with_initial_len(
            self.prefix(range.end),
            range.len() as u64,
        ));
        hasher.finalize()
    }

    fn prefix(&self, end: usize) -> u32 {
        let prefixes = self.prefixes.get_or_init(|| {
            let sums = self.bytes.chunks(STRIDE).scan(0, |sum, chunk| {
                *sum = checksum_from(*sum, chunk);
                Some(*sum)
            });
            std::iter::once(0).chain(sums).collect()
        });
        checksum_from(prefixes[end / STRIDE], &self.bytes[end - end % STRIDE..end])
    }
}

/// Finds the one byte, in an input of length `bytes`, whose damage explains two checksums whose XOR
/// is `difference`. Returns its position and the flipped bits, or `None` if no byte or several
/// bytes would explain it.
pub(super) fn flipped_byte(mut difference: u32, bytes: usize) -> Option<(usize, u8)> {
    let mut found = None;
    for position in (0..bytes).rev() {
        // This runs the checksum backwards over one byte.
        for _ in 0..8 {
            let carry = difference >> 31;
            difference = ((difference ^ (carry * POLYNOMIAL)) << 1) | carry;
        }
        if let Ok(bits) = u8::try_from(difference)
            && found.replace((position, bits)).is_some()
        {
            return None;
        }
    }
    found
}

/// Whether two checksums whose XOR is `difference` differ in exactly one byte.
pub(super) fn is_one_byte(difference: u32) -> bool {
    difference
        .to_le_bytes()
        .iter()
        .filter(|&&byte| byte != 0)
        .count()
        == 1
}

/// Repairs one damaged byte in a header that ends in its checksum.
pub(super) fn repaired_header(header: &[u8]) -> Option<Vec<u8>> {
    let (body, stored) = header.split_last_chunk()?;
    let difference = checksum_from(0, body) ^ u32::from_le_bytes(*stored);
    let mut repaired = body.to_vec();
    if !is_one_byte(difference) {
        let (position, bits) = flipped_byte(difference, body.len())?;
        repaired[position] ^= bits;
    }
    repaired.extend(checksum_from(0, &repaired).to_le_bytes());
    Some(repaired)
}
