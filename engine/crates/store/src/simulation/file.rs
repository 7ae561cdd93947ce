//! One simulated file: what readers see, what the medium holds, and the writes in between.

use std::ops::Range;

use fastrand::Rng;

/// The unit that a disk overwrites wholly or not at all.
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

    /// The store only ever widens one hole a file.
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

    /// Some of what is pending reaches the medium; the rest never will.
    pub(super) fn sync_partly(&mut self, random: &mut Rng) {
        // The extremes matter most, and a coin for each sector would rarely give them.
        let chance = [0.0, 0.5, 0.9, 1.0][random.usize(..4)];
        for pending in std::mem::take(&mut self.pending) {
            match pending {
                Pending::Write(offset, bytes) => self.tear(offset, &bytes, chance, random),
                Pending::Truncate(len) if random.bool() => self.durable.resize(len, 0),
                Pending::Truncate(_) => {}
            }
        }
    }

    /// Sectors land in any order. Where the file grows, it may end at any byte, and what did not land
    /// reads as zeros or as noise.
    fn tear(&mut self, offset: usize, bytes: &[u8], chance: f64, random: &mut Rng) {
        let (old_len, end) = (self.durable.len(), offset + bytes.len());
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
        let (mut at, end) = (offset, end.min(self.durable.len()));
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
