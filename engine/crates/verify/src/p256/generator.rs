//! The fixed table of multiples of the generator, shared by all threads.

use std::ops::Range;
use std::sync::OnceLock;

use super::field::{Field, to_stored};
use super::modular::Words;
use super::point::{Affine, Doubler, Exceptional, Inverter, Point};
use crate::huge_pages::HugeVec;

/// The number of scalar bits that one table entry covers.
pub(super) const WINDOW_BITS: usize = 13;

/// The number of windows in a scalar. Each contributes one table entry to the sum.
pub(super) const WINDOWS: usize = 256usize.div_ceil(WINDOW_BITS);

/// The number of table entries for each window.
pub(super) const ENTRIES: usize = 1 << (WINDOW_BITS - 1);

/// How many vectors of entries share an inversion while the table is built.
const VECTORS_PER_INVERSION: usize = 64;

const X: Words = [
    0xf4a1_3945_d898_c296,
    0x7703_7d81_2deb_33a0,
    0xf8bc_e6e5_63a4_40f2,
    0x6b17_d1f2_e12c_4247,
];
const Y: Words = [
    0xcbb6_4068_37bf_51f5,
    0x2bce_3357_6b31_5ece,
    0x8ee7_eb4a_7c0f_9e16,
    0x4fe3_42e2_fe1a_7f9b,
];

pub(crate) fn point() -> Point {
    Point {
        x: to_stored(&X),
        y: to_stored(&Y),
    }
}

/// Entry i of window w is (2i + 1)·2^(w·[`WINDOW_BITS`])·G. The first caller's field builds it.
pub(super) fn table<F: Field>() -> &'static [Point] {
    static TABLE: OnceLock<HugeVec<Point>> = OnceLock::new();
    TABLE.get_or_init(|| build::<F>().expect("distinct small multiples of G have distinct x"))
}

pub(super) fn build<F: Field>() -> Result<HugeVec<Point>, Exceptional> {
    // Linux aligns a mapping to a huge page if its length is a multiple of one.
    let capacity = (WINDOWS * ENTRIES).next_multiple_of((2 << 20) / size_of::<Point>());
    let mut table = HugeVec::with_capacity(capacity).expect("memory for the generator table");
    let mut inverter = Inverter::<F>::with_capacity(WINDOWS * WINDOW_BITS);
    let mut points = Vec::with_capacity(VECTORS_PER_INVERSION);
    let most = VECTORS_PER_INVERSION * F::LANES;
    for powers in powers_of_two(&mut inverter)?.chunks(WINDOW_BITS) {
        let start = table.len();
        push_lanes(&powers[0], 1, &mut table);
        // Adding 2^k to the odd multiples below 2^k gives those up to 2^(k + 1).
        for power in &powers[1..] {
            let end = table.len();
            for first in (start..end).step_by(most) {
                let entries = first..end.min(first + most);
                append_sums(power, entries, &mut table, &mut points, &mut inverter)?;
            }
        }
    }
    Ok(table)
}

/// 2^i·G in every lane, for each bit that the windows cover.
fn powers_of_two<F: Field>(inverter: &mut Inverter<F>) -> Result<Vec<Affine<F>>, Exceptional> {
    let generator = point();
    F::with_features(
        #[inline(always)]
        || {
            let mut doubler = Doubler::new(&Affine::load(|_| &generator));
            let mut powers = Vec::with_capacity(WINDOWS * WINDOW_BITS);
            for _ in 0..WINDOWS * WINDOW_BITS {
                let (point, z) = doubler.point();
                powers.push(point);
                inverter.values.push(z);
                doubler.double();
            }
            inverter.invert()?;
            for (point, z_inverse) in powers.iter_mut().zip(&inverter.values) {
                point.normalize(z_inverse);
            }
            Ok(powers)
        },
    )
}

/// Appends the sum of `power` and each of these entries.
fn append_sums<F: Field>(
    power: &Affine<F>,
    entries: Range<usize>,
    table: &mut HugeVec<Point>,
    points: &mut Vec<Affine<F>>,
    inverter: &mut Inverter<F>,
) -> Result<(), Exceptional> {
    F::with_features(
        #[inline(always)]
        || {
            points.clear();
            inverter.values.clear();
            for group in table[entries.clone()].chunks(F::LANES) {
                let point = Affine::load(|lane| &group[lane.min(group.len() - 1)]);
                inverter.values.push(power.x.minus(&point.x));
                points.push(point);
            }
            inverter.invert()?;
            // The number of entries is a power of two, so only a lone vector has spare lanes.
            for (point, inverse) in points.iter().zip(&inverter.values) {
                push_lanes(&point.add(power, inverse), entries.len(), table);
            }
            Ok(())
        },
    )
}

fn push_lanes<F: Field>(point: &Affine<F>, most: usize, table: &mut HugeVec<Point>) {
    let lanes = point.x.store().into_iter().zip(point.y.store());
    for (x, y) in lanes.take(most.min(F::LANES)) {
        table.push(&Point { x, y });
    }
}
