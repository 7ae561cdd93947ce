//! The fixed table of multiples of the generator, shared by all threads.

use std::sync::LazyLock;

use super::field::{Field, OneLane, Portable, to_stored};
use super::modular::Words;
use super::point::{Affine, Doubler, Exceptional, Inverter, Point};
use crate::huge_pages::HugeVec;

/// The number of scalar bits that one table entry covers.
pub(super) const WINDOW_BITS: usize = 13;

/// The number of windows in a scalar. Each contributes one table entry to the sum.
pub(super) const WINDOWS: usize = 256usize.div_ceil(WINDOW_BITS);

/// The number of table entries for each window.
pub(super) const ENTRIES: usize = 1 << (WINDOW_BITS - 1);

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

/// Entry i of window w is (2i + 1)·2^(w·[`WINDOW_BITS`])·G. Built on first use.
pub(crate) fn table() -> &'static [Point] {
    static TABLE: LazyLock<HugeVec<Point>> =
        LazyLock::new(|| build().expect("distinct small multiples of G have distinct x"));
    &TABLE
}

fn build() -> Result<HugeVec<Point>, Exceptional> {
    let generator = Point {
        x: to_stored(&X),
        y: to_stored(&Y),
    };
    let mut doubler = Doubler::new(&Affine::<OneLane<Portable>>::load(|_| &generator));
    let mut inverter = Inverter::with_capacity(ENTRIES);
    let mut powers = Vec::new();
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

    // Linux aligns a mapping to a huge page if its length is a multiple of one.
    let capacity = (WINDOWS * ENTRIES).next_multiple_of((2 << 20) / size_of::<Point>());
    let mut table = HugeVec::with_capacity(capacity).expect("memory for the generator table");
    for powers in powers.chunks(WINDOW_BITS) {
        // Adding 2^k to the odd multiples below 2^k gives those up to 2^(k + 1).
        let mut window = vec![powers[0]];
        for power in &powers[1..] {
            inverter.values.clear();
            inverter
                .values
                .extend(window.iter().map(|point| power.x.minus(&point.x)));
            inverter.invert()?;
            for (i, inverse) in inverter.values.iter().enumerate() {
                window.push(window[i].add(power, inverse));
            }
        }
        for point in &window {
            table.push(&Point {
                x: point.x.store()[0],
                y: point.y.store()[0],
            });
        }
    }
    Ok(table)
}
