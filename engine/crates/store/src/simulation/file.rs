//! One simulated file: what readers see, what the medium holds, and the writes in between.

use std::ops::Range;

use fastrand::Rng;

/// The unit that a disk writes atomically.
pub(super) const SECTOR_BYTES: usize = 512;

enum Pending {
    Write(usize, Vec<u8>),
    Truncate(usize),
}

#[derive(Default)]
pub(super) struct SimFile {
    cached: Vec<u8>,
    durable: Vec<u8>,
    pending: Vec<Pending>,
    hole_bytes: usize,
}

impl SimFile {
    pub(super) fn durable(bytes: Vec<u8>) -> Self {
        Self {
            cached: bytes.clone(),
            durable: bytes,
            ..Self::default()
        }
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.cached
    }

    pub(super) fn used_bytes(&self) -> u64 {
        self.cached.len().saturating_sub(self.hole_bytes) as u64
    }

    pub(super) fn write(&mut self, offset: usize, bytes: &[u8]) {
        overwrite(&mut self.cached, offset, bytes);
        self.pending.push(Pending::Write(offset, bytes.to_vec()));
    }

    pub(super) fn truncate(&mut self, len: usize) {
        self.cached.resize(len, 0);
        self.pending.push(Pending::Truncate(len));
    }

    /// The store punches only one hole in a file and then widens it, so the longest range is the
    /// size of the hole.
    pub(super) fn punch(&mut self, range: Range<usize>) {
        self.write(range.start, &vec![0; range.len()]);
        self.hole_bytes = self.hole_bytes.max(range.len());
    }

    pub(super) fn sync(&mut self) {
        for pending in self.pending.drain(..) {
            match pending {
                Pending::Write(offset, bytes) => overwrite(&mut self.durable, offset, &bytes),
                Pending::Truncate(len) => self.durable.resize(len, 0),
            }
        }
    }

    /// Makes a random part of the pending writes durable, and discards the rest.
    pub(super) fn sync_partly(&mut self, random: &mut Rng) {
        // Keeping nothing and keeping everything matter most, and a fair coin for each sector would
        // rarely give either.
        let chance = [0.0, 0.5, 0.9, 1.0][random.usize(..4)];
        for pending in std::mem::take(&mut self.pending) {
            match pending {
                Pending::Write(offset, bytes) => self.tear(offset, &bytes, chance, random),
                Pending::Truncate(len) if random.bool() => self.durable.resize(len, 0),
                Pending::Truncate(_) => {}
            }
        }
    }

    /// Makes each sector of a write durable with the probability `chance`. A file that grows may
    /// end at any byte, and its unwritten part reads as zeros or as noise.
    fn tear(&mut self, offset: usize, bytes: &[u8], chance: f64, random: &mut Rng) {
        let old_len = self.durable.len();
        let end = offset + bytes.len();
        if end > old_len {
            let len = if random.f64() < chance {
                end
            } else {
                random.usize(old_len..=end)
            };
            self.durable.resize(len, 0);
            if random.bool() {
                random.fill(&mut self.durable[old_len..]);
            }
        }
        let mut at = offset;
        let end = end.min(self.durable.len());
        while at < end {
            let next = (at + 1).next_multiple_of(SECTOR_BYTES).min(end);
            if random.f64() < chance {
                self.durable[at..next].copy_from_slice(&bytes[at - offset..next - offset]);
            }
            at = next;
        }
    }

    pub(super) fn power_loss(&mut self, random: &mut Rng) {
        self.sync_partly(random);
        self.cached.clone_from(&self.durable);
    }
}

fn overwrite(file: &mut Vec<u8>, offset: usize, bytes: &[u8]) {
    let end = offset + bytes.len();
    if file.len() < end {
        file.resize(end, 0);
    }
    file[offset..end].copy_from_slice(bytes);
}
