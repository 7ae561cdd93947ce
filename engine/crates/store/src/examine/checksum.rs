//! What CRC-32 can tell beyond pass or fail: the checksum of any range at a fixed cost, and which byte was hit.

use std::cell::OnceCell;
use std::ops::Range;

use crc32fast::Hasher;

/// The distance between remembered checksums. A range costs at most twice this much hashing.
const STRIDE: usize = 512;
/// CRC-32 (IEEE), with its bits reversed.
const POLYNOMIAL: u32 = 0xedb8_8320;

pub(super) fn continued(chain: u32, bytes: &[u8]) -> u32 {
    let mut hasher = Hasher::new_with_initial(chain);
    hasher.update(bytes);
    hasher.finalize()
}

/// Checksums of ranges of one file, so that no claimed length can make a search slow.
pub(super) struct Ranges<'a> {
    bytes: &'a [u8],
    /// Worked out only when a long range is asked for.
    prefixes: OnceCell<Vec<u32>>,
}

impl<'a> Ranges<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self {
            bytes,
            prefixes: OnceCell::new(),
        }
    }

    /// The same as `continued` over `range`, which must lie within the file.
    pub(super) fn continued(&self, chain: u32, range: Range<usize>) -> u32 {
        if range.len() <= 2 * STRIDE {
            return continued(chain, &self.bytes[range]);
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
                *sum = continued(*sum, chunk);
                Some(*sum)
            });
            std::iter::once(0).chain(sums).collect()
        });
        continued(prefixes[end / STRIDE], &self.bytes[end - end % STRIDE..end])
    }
}

/// The position and the flipped bits of the one byte among `bytes` that explains why two checksums
/// differ by `difference`. `None` if no byte does, or several do.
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

pub(super) fn is_one_byte(difference: u32) -> bool {
    difference
        .to_le_bytes()
        .iter()
        .filter(|&&byte| byte != 0)
        .count()
        == 1
}

/// A header that ends in its checksum as it was before one of its bytes was hit.
pub(super) fn mended_header(header: &[u8]) -> Option<Vec<u8>> {
    let (body, stored) = header.split_last_chunk()?;
    let difference = continued(0, body) ^ u32::from_le_bytes(*stored);
    let mut mended = body.to_vec();
    if !is_one_byte(difference) {
        let (position, bits) = flipped_byte(difference, body.len())?;
        mended[position] ^= bits;
    }
    mended.extend(continued(0, &mended).to_le_bytes());
    Some(mended)
}
