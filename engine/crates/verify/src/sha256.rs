//! SHA-256 of several messages at once, one in each vector lane (FIPS 180-4).
//!
//! On a CPU with no instructions for SHA-256, hashing an update alone costs a quarter as much as
//! checking its signature. The lanes are plain arrays, which the compiler turns into vectors.

use crate::simd::{avx2, avx512, has_sha_instructions};
use crate::single;

const BLOCK_BYTES: usize = 64;
/// With fewer messages, the empty lanes cost more than the others save.
const MIN_MESSAGES: usize = 4;
/// A longer message would keep the other lanes waiting.
const MAX_MESSAGE_BYTES: usize = 4096;

const INITIAL_STATE: [u32; 8] = fractions_of_roots(2);
const ROUND_CONSTANTS: [u32; 64] = fractions_of_roots(3);

/// The parts whose concatenation is hashed.
type Message<'a> = &'a [&'a [u8]];
type Digest = [u8; 32];
/// Sets one digest for each message.
pub(crate) type Hasher = fn(&[Message<'_>], &mut [Digest]);

/// Sets `digests[i]` to what [`sha256`](crate::sha256()) gives for `messages[i]`. Surplus messages
/// and digests are ignored.
pub fn sha256_each(messages: &[&[&[u8]]], digests: &mut [[u8; 32]]) {
    let in_lanes = avx512::hasher().or_else(avx2::hasher);
    let hasher = in_lanes.filter(|_| !has_sha_instructions());
    hasher.unwrap_or(hash_one_by_one)(messages, digests);
}

#[inline(never)]
fn hash_one_by_one(messages: &[Message<'_>], digests: &mut [Digest]) {
    for (message, digest) in messages.iter().zip(digests) {
        *digest = single::sha256(message);
    }
}

#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
pub(crate) fn hash_in_lanes<const LANES: usize>(messages: &[Message<'_>], digests: &mut [Digest]) {
    for (messages, digests) in messages.chunks(LANES).zip(digests.chunks_mut(LANES)) {
        let mut lanes: arrayvec::ArrayVec<_, LANES> = messages.iter().map(Padded::new).collect();
        let longest = lanes.iter().map(|lane| lane.bytes).max().unwrap_or(0);
        if lanes.len() < MIN_MESSAGES || longest > MAX_MESSAGE_BYTES {
            hash_one_by_one(messages, digests);
            continue;
        }
        let mut state = INITIAL_STATE.map(|word| [word; LANES]);
        let mut schedule = [[0; LANES]; 64];
        for block in 1..=blocks_of(longest) {
            for (lane, padded) in lanes.iter_mut().enumerate() {
                let mut room = [0; BLOCK_BYTES];
                let words = padded.next_block(&mut room).as_chunks().0;
                for (row, word) in schedule.iter_mut().zip(words) {
                    row[lane] = u32::from_be_bytes(*word);
                }
            }
            compress(&mut state, &mut schedule);
            for (lane, (padded, digest)) in lanes.iter().zip(&mut *digests).enumerate() {
                if blocks_of(padded.bytes) == block {
                    for (word, row) in digest.as_chunks_mut().0.iter_mut().zip(&state) {
                        *word = row[lane].to_be_bytes();
                    }
                }
            }
        }
    }
}

/// The padding is a marker byte, zeros, and the length in eight bytes.
fn blocks_of(message_bytes: usize) -> usize {
    (message_bytes + 1 + 8).div_ceil(BLOCK_BYTES)
}

/// Reads a message block by block, with its padding.
struct Padded<'a> {
    part: &'a [u8],
    later_parts: Message<'a>,
    bytes: usize,
    blocks_read: usize,
}

impl<'a> Padded<'a> {
    fn new(message: &Message<'a>) -> Self {
        Self {
            part: &[],
            later_parts: message,
            bytes: message.iter().map(|part| part.len()).sum(),
            blocks_read: 0,
        }
    }

    /// A block that lies within one part is borrowed, and any other is joined in `room`, which
    /// must be zeros. Past the end the blocks mean nothing.
    #[inline(always)]
    fn next_block<'r>(&mut self, room: &'r mut [u8; BLOCK_BYTES]) -> &'r [u8; BLOCK_BYTES]
    where
        'a: 'r,
    {
        self.blocks_read += 1;
        if let Some((block, rest)) = self.part.split_first_chunk() {
            self.part = rest;
            return block;
        }
        self.join_block(room);
        room
    }

    fn join_block(&mut self, room: &mut [u8; BLOCK_BYTES]) {
        let mut filled = 0;
        loop {
            let (taken, rest) = self
                .part
                .split_at(self.part.len().min(BLOCK_BYTES - filled));
            room[filled..][..taken.len()].copy_from_slice(taken);
            filled += taken.len();
            self.part = rest;
            if filled == BLOCK_BYTES {
                return;
            }
            match self.later_parts.split_off_first() {
                Some(part) => self.part = part,
                None => break,
            }
        }
        if self.blocks_read == self.bytes / BLOCK_BYTES + 1 {
            room[filled] = 0x80;
        }
        if self.blocks_read == blocks_of(self.bytes) {
            room[BLOCK_BYTES - 8..].copy_from_slice(&(8 * self.bytes as u64).to_be_bytes());
        }
    }
}

/// Takes in the block that is in the first 16 rows of `schedule`.
#[inline(always)]
fn compress<const LANES: usize>(state: &mut [[u32; LANES]; 8], schedule: &mut [[u32; LANES]; 64]) {
    let sum = |words: [u32; 4]| words.into_iter().fold(0, u32::wrapping_add);
    for round in 16..64 {
        let (earlier, later) = schedule.split_at_mut(round);
        for lane in 0..LANES {
            let back = |rounds: usize| earlier[round - rounds][lane];
            let (old, recent) = (back(15), back(2));
            let sigma0 = old.rotate_right(7) ^ old.rotate_right(18) ^ old >> 3;
            let sigma1 = recent.rotate_right(17) ^ recent.rotate_right(19) ^ recent >> 10;
            later[0][lane] = sum([back(16), sigma0, back(7), sigma1]);
        }
    }
    let [mut a, mut b, mut c, mut d, mut e, mut f, mut g, mut h] = *state;
    for (words, constant) in schedule.iter().zip(ROUND_CONSTANTS) {
        for lane in 0..LANES {
            let (a, b, c, e, f, g) = (a[lane], b[lane], c[lane], e[lane], f[lane], g[lane]);
            let sigma0 = a.rotate_right(2) ^ a.rotate_right(13) ^ a.rotate_right(22);
            let sigma1 = e.rotate_right(6) ^ e.rotate_right(11) ^ e.rotate_right(25);
            let choice = e & f ^ !e & g;
            let majority = a & b ^ a & c ^ b & c;
            let shared = sum([h[lane], words[lane].wrapping_add(constant), choice, sigma1]);
            d[lane] = d[lane].wrapping_add(shared);
            h[lane] = sum([shared, majority, sigma0, 0]);
        }
        (a, b, c, d, e, f, g, h) = (h, a, b, c, d, e, f, g);
    }
    for (row, added) in state.iter_mut().zip([a, b, c, d, e, f, g, h]) {
        for lane in 0..LANES {
            row[lane] = row[lane].wrapping_add(added[lane]);
        }
    }
}

/// The first 32 bits after the point of the square or cube roots of the first primes.
const fn fractions_of_roots<const COUNT: usize>(degree: u32) -> [u32; COUNT] {
    let mut fractions = [0; COUNT];
    let mut found = 0;
    let mut number = 2_u128;
    while found < COUNT {
        let mut divisor = 2;
        while !number.is_multiple_of(divisor) {
            divisor += 1;
        }
        if divisor == number {
            let mut root = 0_u128;
            let mut bit = 1 << 36;
            while bit > 0 {
                if (root | bit).pow(degree) <= number << (32 * degree) {
                    root |= bit;
                }
                bit >>= 1;
            }
            fractions[found] = root as u32;
            found += 1;
        }
        number += 1;
    }
    fractions
}

#[test]
fn every_hasher_agrees_with_aws_lc_on_every_length_and_split() {
    use rand::{Rng, SeedableRng};
    let mut rng = rand::rngs::StdRng::seed_from_u64(1);
    let text = Vec::from_iter((0..2 * MAX_MESSAGE_BYTES).map(|_| rng.random::<u8>()));
    let on_any_cpu: [Hasher; 2] = [sha256_each, hash_in_lanes::<8>];
    let in_vectors = [avx512::hasher(), avx2::hasher()];
    #[cfg(target_arch = "x86_64")]
    if in_vectors.iter().any(Option::is_none) {
        crate::p256::tests::skip("a vector hasher's test");
    }
    for hasher in on_any_cpu
        .into_iter()
        .chain(in_vectors.into_iter().flatten())
    {
        let mut lengths = (0..300)
            .chain([755, MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES + 1])
            .cycle();
        for count in 0..=40 {
            let split = |length: usize| {
                let mut rest = &text[rng.random_range(0..1000)..][..length];
                let mut parts = Vec::new();
                while !rest.is_empty() {
                    let most = [0, 1, 64, 70, 5000][rng.random_range(0..5)];
                    parts.extend(rest.split_off(..rest.len().min(most)));
                }
                parts
            };
            let parts = Vec::from_iter(lengths.by_ref().take(count).map(split));
            let messages = Vec::from_iter(parts.iter().map(Vec::as_slice));
            let mut digests = vec![[0; 32]; count];
            hasher(&messages, &mut digests);
            let due = messages.iter().map(|parts| single::sha256(parts));
            assert_eq!(digests, Vec::from_iter(due), "{count} messages");
        }
    }
}
