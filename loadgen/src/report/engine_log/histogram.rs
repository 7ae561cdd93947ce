//! Decodes one histogram of an interval log.
//!
//! The library's decoder allocates whatever a header asks for, so a damaged file could take
//! gigabytes. This one needs no more memory than the bytes that it inflates.

use std::io::Read;

use flate2::read::ZlibDecoder;

use crate::limits::{MAX_DURATION_S, MAX_LOGGED_HISTOGRAM_BYTES, MAX_LOGGED_VALUES};
use crate::load::Durations;
use crate::time::SECOND;

const COMPRESSED_COOKIE: u32 = 0x1c84_9314;
const COOKIE: u32 = 0x1c84_9313;
const CUT_SHORT: &str = "the histogram is cut short";

type Decoded<T> = Result<T, &'static str>;

/// Reads HdrHistogram's compressed V2 encoding, in Base64. The values are nanoseconds.
pub(super) fn decode(base64: &str) -> Decoded<Durations> {
    let bytes = inflate(base64)?;
    let input = &mut &bytes[..];
    let cookie = u32::from_be_bytes(take(input)?);
    let length = u32::from_be_bytes(take(input)?);
    let index_offset = u32::from_be_bytes(take(input)?);
    let digits = u32::from_be_bytes(take(input)?);
    let lowest = u64::from_be_bytes(take(input)?);
    let _highest: [u8; 8] = take(input)?;
    let scale = f64::from_be_bytes(take(input)?);
    if cookie != COOKIE || index_offset != 0 || digits > 5 || lowest == 0 || scale != 1.0 {
        return Err("the histogram is not one of whole numbers in the V2 encoding");
    }
    let layout = Layout {
        unit_bits: lowest.ilog2(),
        half_bits: (2 * 10u32.pow(digits)).next_power_of_two().ilog2() - 1,
    };
    counts(input.get(..length as usize).ok_or(CUT_SHORT)?, layout)
}

fn inflate(base64: &str) -> Decoded<Vec<u8>> {
    let compressed = data_encoding::BASE64
        .decode(base64.as_bytes())
        .map_err(|_| "the histogram is not valid Base64")?;
    let mut input = &compressed[..];
    if u32::from_be_bytes(take(&mut input)?) != COMPRESSED_COOKIE {
        return Err("the histogram is not in the compressed V2 encoding");
    }
    let _length: [u8; 4] = take(&mut input)?;
    let mut bytes = Vec::new();
    ZlibDecoder::new(input)
        .take(MAX_LOGGED_HISTOGRAM_BYTES + 1)
        .read_to_end(&mut bytes)
        .map_err(|_| "the histogram's compressed data is damaged")?;
    if bytes.len() as u64 > MAX_LOGGED_HISTOGRAM_BYTES {
        return Err("the histogram is too large");
    }
    Ok(bytes)
}

/// Each number is the count of the next bucket or, if it is negative, a run of empty buckets.
fn counts(mut input: &[u8], layout: Layout) -> Decoded<Durations> {
    let mut durations = Durations::default();
    let mut index: u64 = 0;
    while !input.is_empty() {
        let number = zigzag(&mut input)?;
        let size = number.unsigned_abs();
        if number > 0 {
            let value = layout
                .highest_value(index)
                .filter(|&value| value <= MAX_DURATION_S * SECOND)
                .ok_or("the histogram has a latency that is too long to be true")?;
            if durations.0.len() + size > MAX_LOGGED_VALUES {
                return Err("the histogram counts too many values");
            }
            // The histogram grows, and the value is in its range.
            let _ = durations.0.record_n(value, size);
        }
        index = index.saturating_add(if number < 0 { size } else { 1 });
    }
    Ok(durations)
}

/// The first `2 << half_bits` buckets are `1 << unit_bits` wide. After them the width doubles
/// every `1 << half_bits` buckets.
#[derive(Clone, Copy)]
struct Layout {
    unit_bits: u32,
    half_bits: u32,
}

impl Layout {
    fn highest_value(self, index: u64) -> Option<u64> {
        let doublings = (index >> self.half_bits).saturating_sub(1);
        let widths = index - (doublings << self.half_bits) + 1;
        let width_bits = u32::try_from(doublings).ok()?.checked_add(self.unit_bits)?;
        Some(widths.checked_mul(1u64.checked_shl(width_bits)?)? - 1)
    }
}

/// Reads a ZigZag LEB128 number. Its ninth byte, if it has one, gives all eight bits.
fn zigzag(input: &mut &[u8]) -> Decoded<i64> {
    let mut bits: u64 = 0;
    for position in 0..9 {
        let [byte] = take(input)?;
        let payload = if position == 8 { byte } else { byte & 0x7f };
        bits |= u64::from(payload) << (7 * position);
        if byte < 0x80 {
            break;
        }
    }
    Ok((bits >> 1) as i64 ^ -((bits & 1) as i64))
}

fn take<const N: usize>(input: &mut &[u8]) -> Decoded<[u8; N]> {
    let (first, rest) = input.split_first_chunk().ok_or(CUT_SHORT)?;
    *input = rest;
    Ok(*first)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use hdrhistogram::Histogram;
    use hdrhistogram::serialization::{Serializer, V2Serializer};

    use super::*;

    fn sample(lowest: u64, digits: u8) -> (Histogram<u64>, Vec<u8>) {
        let mut histogram = Histogram::new_with_bounds(lowest, 100 * SECOND, digits).unwrap();
        for step in 1..=300u64 {
            histogram.record_n(200_000 + step.pow(4), step).unwrap();
        }
        let mut bytes = Vec::new();
        V2Serializer::new()
            .serialize(&histogram, &mut bytes)
            .unwrap();
        (histogram, bytes)
    }

    fn compress(bytes: &[u8]) -> String {
        let header = [COMPRESSED_COOKIE.to_be_bytes(), [0; 4]].concat();
        let mut encoder = flate2::write::ZlibEncoder::new(header, flate2::Compression::fast());
        encoder.write_all(bytes).unwrap();
        data_encoding::BASE64.encode(&encoder.finish().unwrap())
    }

    #[test]
    fn it_reads_what_the_library_writes() {
        for (lowest, digits) in [(1, 0), (1, 1), (1, 2), (128, 3), (1000, 2), (1000, 4)] {
            let (written, bytes) = sample(lowest, digits);
            let read = decode(&compress(&bytes)).unwrap();
            assert_eq!(read.0.len(), written.len());
            for quantile in [0.001, 0.1, 0.5, 0.99, 1.0] {
                let ratio =
                    read.quantile(quantile) as f64 / written.value_at_quantile(quantile) as f64;
                assert!(
                    (1.0..1.001).contains(&ratio),
                    "{lowest} {digits} {quantile}: {ratio}"
                );
            }
        }
    }

    #[test]
    fn damage_is_named() {
        let (_, good) = sample(1, 2);
        let with_counts = |counts: &[u8]| {
            let length = (counts.len() as u32).to_be_bytes();
            compress(&[&good[..4], &length, &good[8..40], counts].concat())
        };
        let longest_gap = [0xff; 9];
        let highest_count = [&[0xfe], &longest_gap[1..]].concat();
        for (text, cause) in [
            ("HIST!".to_owned(), "Base64"),
            (data_encoding::BASE64.encode(&good), "compressed V2"),
            (compress(&good)[..40].to_owned(), "damaged"),
            (compress(&good[..good.len() - 1]), "cut short"),
            (
                compress(&[&good[..4], &[0xff; 4], &good[8..]].concat()),
                "cut short",
            ),
            (
                compress(&[&good[..15], &[200], &good[16..]].concat()),
                "whole numbers",
            ),
            (compress(&vec![0; 2 << 20]), "too large"),
            (with_counts(&[0x80]), "cut short"),
            (
                with_counts(&[&longest_gap[..], &longest_gap, &[2]].concat()),
                "too long",
            ),
            (with_counts(&highest_count), "too many"),
        ] {
            let error = decode(&text).err().expect(cause);
            assert!(error.contains(cause), "{cause}: {error}");
        }
    }
}
