//! Computes u1·G + u2·Q from table entries, one signature in each lane, and compares it with r.

use arrayvec::ArrayVec;

use super::comb::{self, Block, DIGITS, MAX_WIDTH, SignedBits};
use super::field::{Field, MAX_LANES, Portable, WordMultiplier};
use super::generator::{self, ENTRIES, WINDOW_BITS, WINDOWS};
use super::modular::{self, N, P, Words};
use super::point::{Affine, Exceptional, Inverter, Jacobian, Point};
use crate::simd::prefetch;

/// The number of table entries in one signature's sum. The key's come first, then the generator's.
const TERMS: usize = DIGITS + WINDOWS;

/// A round of affine additions costs one inversion, which pays off only if the round has at least
/// this many vector additions.
const MIN_AFFINE_ADDITIONS: usize = 16;

const MAX_CHUNK: usize = 32;

/// The claim that the x coordinate of u1·G + u2·Q is r modulo n. All three are below n.
pub(crate) struct Equation<'a> {
    pub(crate) u1: Words,
    pub(crate) u2: Words,
    pub(crate) r: Words,
    /// The comb table of Q. A narrow table repeats each block to fill the array.
    pub(crate) table: [&'a Block; MAX_WIDTH],
}

/// The table entries that the equations of one vector add up.
struct Selection<'a> {
    lanes: [[&'a Point; TERMS]; MAX_LANES],
    /// For each term, one bit for each lane in which it is negated.
    negated: [u8; TERMS],
}

impl<'a> Equation<'a> {
    /// Picks the terms of one lane, whose bits must be clear.
    #[inline(always)]
    fn select(&self, width: usize, generator: &'a [Point], lane: usize, into: &mut Selection<'a>) {
        const PER_BLOCK: usize = DIGITS / MAX_WIDTH;
        let (key_terms, generator_terms) = into.lanes[lane].split_at_mut(DIGITS);
        let (key_bits, generator_bits) = into.negated.split_at_mut(DIGITS);
        let (indexes, negate) = SignedBits::new(&self.u2, 256).comb();
        let runs = (key_terms.chunks_mut(PER_BLOCK)).zip(indexes.chunks(PER_BLOCK));
        for (run, (terms, indexes)) in runs.enumerate() {
            let block = self.table[run & !(MAX_WIDTH / width - 1)];
            for (term, &index) in terms.iter_mut().zip(indexes) {
                *term = &block[usize::from(index) % 8];
            }
        }
        for (eight, bits) in (key_bits.as_chunks_mut().0.iter_mut()).zip(negate.to_le_bytes()) {
            *eight = (u64::from_le_bytes(*eight) | comb::spread(bits) << lane).to_le_bytes();
        }
        let places = generator_terms.iter_mut().zip(generator_bits);
        for ((term, bits), (point, negate)) in places.zip(self.generator_terms(width, generator)) {
            *term = point;
            *bits |= u8::from(negate) << lane;
        }
    }

    #[inline(always)]
    fn generator_terms(
        &self,
        width: usize,
        generator: &'a [Point],
    ) -> impl Iterator<Item = (&'a Point, bool)> + use<'a> {
        // The generator's terms are added in the first column and then doubled with it, so u1 is
        // first divided by that power of two.
        let u1 = N.mul(&self.u1, &[0, 0, 0, 1 << (65 - DIGITS / width)]);
        let signs = SignedBits::new(&u1, WINDOWS * WINDOW_BITS);
        (0..WINDOWS).map(move |window| {
            let (index, negate) = signs.window(window * WINDOW_BITS, WINDOW_BITS);
            (&generator[window * ENTRIES + index], negate)
        })
    }
}

/// The table entries that are needed next, last first. Asking memory for all at once would stall, so
/// they are fetched a few at a time during the arithmetic.
struct Upcoming<'a>(ArrayVec<&'a Point, { MAX_CHUNK * (8 * MAX_WIDTH + WINDOWS) }>);

impl<'a> Upcoming<'a> {
    fn refill(&mut self, equations: &[Equation<'a>], width: usize, generator: &'a [Point]) {
        self.0.clear();
        for equation in equations.iter().rev() {
            for block in equation.table.iter().step_by(MAX_WIDTH / width) {
                self.0.extend(block.iter());
            }
            let terms = equation.generator_terms(width, generator);
            self.0.extend(terms.map(|(point, _)| point));
        }
    }

    /// How many entries one vector of equations has.
    fn of_a_vector<F: Field>(width: usize) -> usize {
        F::LANES * (8 * width + WINDOWS)
    }

    #[inline(always)]
    fn fetch(&mut self, count: usize) {
        let left = self.0.len().saturating_sub(count);
        self.0[left..].iter().for_each(|&point| prefetch(point));
        self.0.truncate(left);
    }
}

/// Whether an [`Equation`] holds, or [`Exceptional`] if the formulas do not cover it.
pub(crate) type Outcome = Result<bool, Exceptional>;

/// The curve code, compiled for one [`Field`].
pub(crate) trait Kernel: Send {
    fn lanes(&self) -> usize;

    /// Fills `blocks` with `width` blocks for each key in turn.
    fn build(
        &mut self,
        keys: &[Point],
        width: usize,
        blocks: &mut [Block],
    ) -> Result<(), Exceptional>;

    /// Sets one outcome for each equation. Every table has at least `width` blocks.
    fn check(&mut self, equations: &[Equation<'_>], width: usize, outcomes: &mut [Outcome]);
}

/// The kernel for `F`. It allocates all of its memory here, and none while it verifies.
pub(crate) fn new<F: Field>() -> Box<dyn Kernel> {
    let terms = Workspace::<F>::CHUNK / F::LANES * TERMS;
    Box::new(Workspace::<F> {
        generator: generator::table::<F>(),
        points: Vec::with_capacity(terms),
        inverter: Inverter::with_capacity(terms / 2),
    })
}

struct Workspace<F> {
    generator: &'static [Point],
    /// [`TERMS`] points for each group of lanes.
    points: Vec<Affine<F>>,
    inverter: Inverter<F>,
}

/// How many of the key's and of the generator's terms are still to be added.
#[derive(Clone, Copy)]
struct Remaining {
    key: usize,
    generator: usize,
}

impl<F: Field> Kernel for Workspace<F> {
    fn lanes(&self) -> usize {
        F::LANES
    }

    fn build(
        &mut self,
        keys: &[Point],
        width: usize,
        blocks: &mut [Block],
    ) -> Result<(), Exceptional> {
        for (keys, blocks) in keys
            .chunks(Self::CHUNK)
            .zip(blocks.chunks_mut(Self::CHUNK * width))
        {
            let blocks = &mut blocks[..keys.len() * width];
            comb::build(keys, width, blocks, &mut self.points, &mut self.inverter)?;
        }
        Ok(())
    }

    fn check(&mut self, equations: &[Equation<'_>], width: usize, outcomes: &mut [Outcome]) {
        debug_assert_eq!(equations.len(), outcomes.len());
        let mut chunks = equations.chunks(Self::CHUNK);
        let mut upcoming = Upcoming(ArrayVec::new());
        upcoming.refill(chunks.next().unwrap_or_default(), width, self.generator);
        for (equations, outcomes) in equations
            .chunks(Self::CHUNK)
            .zip(outcomes.chunks_mut(Self::CHUNK))
        {
            self.gather(equations, width, &mut upcoming);
            upcoming.refill(chunks.next().unwrap_or_default(), width, self.generator);
            let Ok(remaining) = self.add_in_pairs(width) else {
                outcomes.fill_with(|| Err(Exceptional));
                continue;
            };
            let groups = equations
                .chunks(F::LANES)
                .zip(outcomes.chunks_mut(F::LANES));
            for (terms, (equations, outcomes)) in self.points.chunks(TERMS).zip(groups) {
                let (x, zz) = sum(terms, width, remaining, &mut upcoming);
                for (lane, (equation, outcome)) in equations.iter().zip(outcomes).enumerate() {
                    *outcome = compare(&x[lane], &zz[lane], &equation.r);
                }
            }
        }
    }
}

impl<F: Field> Workspace<F> {
    /// The number of signatures that share inversions. With more, the points would overflow the L2
    /// cache.
    const CHUNK: usize = if F::LANES > 4 { MAX_CHUNK } else { 16 };

    /// Loads the terms of all equations into lanes. Spare lanes repeat the last equation.
    fn gather(&mut self, equations: &[Equation<'_>], width: usize, upcoming: &mut Upcoming<'_>) {
        self.points.clear();
        let mut selection = Selection {
            lanes: [[&self.generator[0]; TERMS]; MAX_LANES],
            negated: [0; TERMS],
        };
        // The entries of one vector are fetched while those of the one before are loaded.
        let entries = Upcoming::of_a_vector::<F>(width);
        upcoming.fetch(entries);
        for group in equations.chunks(F::LANES) {
            selection.negated.fill(0);
            for lane in 0..F::LANES {
                let equation = &group[lane.min(group.len() - 1)];
                equation.select(width, self.generator, lane, &mut selection);
            }
            F::with_features(
                #[inline(always)]
                || {
                    for (term, &negated) in selection.negated.iter().enumerate() {
                        upcoming.fetch(entries.div_ceil(TERMS));
                        let point = |lane: usize| selection.lanes[lane][term];
                        self.points.push(Affine {
                            x: F::load(|lane| &point(lane).x),
                            y: F::load_signed(|i| &point(i).y, |i| negated >> i & 1 == 1),
                        });
                    }
                },
            );
        }
    }

    /// Adds terms of equal weight in affine form, for 5M + 1S each where Jacobian form takes
    /// 8M + 3S. Each round folds the upper half of the key's and the generator's terms onto the
    /// lower half.
    fn add_in_pairs(&mut self, width: usize) -> Result<Remaining, Exceptional> {
        let mut remaining = Remaining {
            key: DIGITS,
            generator: WINDOWS,
        };
        loop {
            let key = if remaining.key > DIGITS / width {
                remaining.key / 2
            } else {
                0
            };
            // The generator's last two terms stay apart. They cancel if u1 is 0, which would fail
            // the inversion for the whole chunk.
            let generator = (remaining.generator / 2).min(remaining.generator - 2);
            if (key + generator) * (self.points.len() / TERMS) < MIN_AFFINE_ADDITIONS {
                return Ok(remaining);
            }
            remaining.key -= key;
            remaining.generator -= generator;
            let pair = |i: usize| match i.checked_sub(key) {
                None => (i, i + remaining.key),
                Some(i) => (DIGITS + i, DIGITS + i + remaining.generator),
            };
            F::with_features(
                #[inline(always)]
                || {
                    self.inverter.values.clear();
                    for terms in self.points.chunks(TERMS) {
                        for (low, high) in (0..key + generator).map(pair) {
                            self.inverter
                                .values
                                .push(terms[high].x.minus(&terms[low].x));
                        }
                    }
                    self.inverter.invert()?;
                    let inverses = self.inverter.values.chunks(key + generator);
                    for (terms, inverses) in self.points.chunks_mut(TERMS).zip(inverses) {
                        for ((low, high), inverse) in (0..).map(pair).zip(inverses) {
                            terms[low] = terms[low].add(&terms[high], inverse);
                        }
                    }
                    Ok(())
                },
            )?;
        }
    }
}

/// Adds up the terms, of which key term j has the weight 2^(j mod columns). Returns X and Z² in
/// stored form.
///
/// The generator's terms come first. Without them, the running sum of an ordinary signature would
/// often equal the next entry of the key's small table.
fn sum<F: Field>(
    terms: &[Affine<F>],
    width: usize,
    remaining: Remaining,
    upcoming: &mut Upcoming<'_>,
) -> ([Words; MAX_LANES], [Words; MAX_LANES]) {
    let columns = DIGITS / width;
    let key_terms = (0..columns)
        .rev()
        .flat_map(|column| (column..remaining.key).step_by(columns));
    let order = (DIGITS..DIGITS + remaining.generator).chain(key_terms.skip(1));
    F::with_features(
        #[inline(always)]
        || {
            let mut sum = Jacobian::new(&terms[columns - 1]);
            for term in order {
                upcoming.fetch(Upcoming::of_a_vector::<F>(width) / columns + 1);
                sum.add(&terms[term], term < columns);
            }
            (sum.x.store(), sum.z.square().store())
        },
    )
}

/// Whether X / Z² is r modulo n. As n < p < 2n, that means r or r + n.
fn compare(x: &Words, zz: &Words, r: &Words) -> Outcome {
    if *zz == [0; 4] {
        return Err(Exceptional);
    }
    let zz = Portable::mul(zz, &const { P.power_of_two(512) });
    let (wrapped, overflow) = modular::add(r, &N.words);
    Ok(Portable::mul(r, &zz) == *x
        || (!overflow && P.exceeds(&wrapped) && Portable::mul(&wrapped, &zz) == *x))
}
