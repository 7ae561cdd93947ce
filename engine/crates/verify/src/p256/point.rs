//! Point formulas for y² = x³ − 3x + b, over any [`Field`].
//!
//! Costs are given in field multiplications (M) and squarings (S).
//!
//! No formula handles the point at infinity or the sum of two points with equal x. In Jacobian form
//! such a sum sets Z to 0, and Z then stays 0, so one test at the end finds it. In affine form it
//! makes [`Inverter::invert`] fail.

use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::field::{Field, Lazy, OneLane, Portable, STORED_ONE, to_stored};
use super::modular::{self, P, Words};

const B: Words = [
    0x3bce_3c3e_27d2_604b,
    0x651d_06b0_cc53_b0f6,
    0xb3eb_bd55_7698_86bc,
    0x5ac6_35d8_aa3a_93e7,
];

/// An affine point in stored form. It fills one cache line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C, align(64))]
pub(crate) struct Point {
    pub(super) x: Words,
    pub(super) y: Words,
}

impl Point {
    /// The point of a public key, if its coordinates are below p and on the curve.
    pub(crate) fn from_key(key: &[u8; 64]) -> Option<Self> {
        let x = modular::from_be_bytes(key, 0);
        let y = modular::from_be_bytes(key, 1);
        if !P.exceeds(&x) || !P.exceeds(&y) {
            return None;
        }
        let point = Self {
            x: to_stored(&x),
            y: to_stored(&y),
        };
        let b = to_stored(&B);
        let Affine { x, y } = Affine::<OneLane<Portable>>::load(|_| &point);
        let difference = y.square() - x.square().mul(&x) + x + x + x;
        (difference.store()[0] == b).then_some(point)
    }
}

/// One affine point in each lane.
#[derive(Clone, Copy)]
pub(super) struct Affine<F> {
    pub(super) x: F,
    pub(super) y: F,
}

impl<F: Field> Affine<F> {
    #[inline(always)]
    pub(super) fn load<'a>(lane: impl Fn(usize) -> &'a Point) -> Self {
        Self {
            x: F::load(|i| &lane(i).x),
            y: F::load(|i| &lane(i).y),
        }
    }

    /// self + other, given 1 / (other.x − self.x): 2M + 1S.
    #[inline(always)]
    pub(super) fn add(&self, other: &Self, inverse: &F) -> Self {
        let slope = other.y.minus(&self.y).mul(inverse);
        let x = (slope.lazy_square() - self.x - other.x).reduce();
        let y = (slope.lazy_mul(&self.x.minus(&x)) - self.y).reduce();
        Self { x, y }
    }

    /// self − other, given 1 / (other.x − self.x): 2M + 1S.
    #[inline(always)]
    pub(super) fn subtract(&self, other: &Self, inverse: &F) -> Self {
        let negated_slope = (other.y.lazy() + self.y.lazy()).reduce().mul(inverse);
        let x = (negated_slope.lazy_square() - self.x - other.x).reduce();
        let y = (negated_slope.lazy_mul(&x.minus(&self.x)) - self.y).reduce();
        Self { x, y }
    }
}

/// The point (X / Z², Y / Z³) in each lane.
#[derive(Clone, Copy)]
pub(super) struct Jacobian<F> {
    pub(super) x: F,
    y: F,
    pub(super) z: F,
}

impl<F: Field> Jacobian<F> {
    #[inline(always)]
    pub(super) fn new(point: &Affine<F>) -> Self {
        Self {
            x: point.x,
            y: point.y,
            z: F::load(|_| &STORED_ONE),
        }
    }

    /// Adds `other` (8M + 3S), or with `double` sets self to 2·self + other (13M + 5S).
    ///
    /// Computing self + other also yields self scaled to the new Z. Adding those two points, which
    /// share a Z, is cheaper than a doubling.
    #[inline(always)]
    pub(super) fn add(&mut self, other: &Affine<F>, double: bool) {
        let zz = self.z.square();
        let zzz = zz.mul(&self.z);
        let mut dx = (other.x.lazy_mul(&zz) - self.x).reduce();
        let mut dy = (other.y.lazy_mul(&zzz) - self.y).reduce();
        let mut again = double;
        loop {
            let dx2 = dx.square();
            self.z.scale(&dx);
            let dx3 = dx2.mul(&dx);
            let x = self.x.mul(&dx2);
            let y = self.y.mul(&dx3);
            self.x = (dy.lazy_square() - dx3 - x - x).reduce();
            dx = x.minus(&self.x);
            self.y = (dy.lazy_mul(&dx) - y).reduce();
            if !std::mem::take(&mut again) {
                return;
            }
            dy = y.minus(&self.y);
        }
    }
}

/// A point that is only ever doubled: Jacobian X, 2Y and Z, with Z⁴ kept alongside.
pub(super) struct Doubler<F> {
    x: F,
    twice_y: F,
    pub(super) z: F,
    z4: F,
}

impl<F: Field> Doubler<F> {
    #[inline(always)]
    pub(super) fn new(point: &Affine<F>) -> Self {
        let one = F::load(|_| &STORED_ONE);
        Self {
            x: point.x,
            twice_y: (point.y.lazy() + point.y.lazy()).reduce(),
            z: one,
            z4: one,
        }
    }

    /// Doubles the point: 4M + 4S.
    #[inline(always)]
    pub(super) fn double(&mut self) {
        let y2 = self.twice_y.square();
        let third = self.x.lazy_square() - self.z4;
        let slope = (third + third + third).reduce();
        self.z.scale(&self.twice_y);
        let xy2 = self.x.mul(&y2);
        let y4 = y2.square();
        self.x = (slope.lazy_square() - xy2 - xy2).reduce();
        self.z4.scale(&y4);
        let half = slope.lazy_mul(&xy2.minus(&self.x));
        self.twice_y = (half + half - y4).reduce();
    }

    /// The point as plain Jacobian (X, Y) and Z. It is scaled to 2Z, which avoids halving 2Y.
    #[inline(always)]
    pub(super) fn point(&self) -> (Affine<F>, F) {
        #[inline(always)]
        fn twice<F: Field>(value: &F) -> F {
            (value.lazy() + value.lazy()).reduce()
        }
        (
            Affine {
                x: twice(&twice(&self.x)),
                y: twice(&twice(&self.twice_y)),
            },
            twice(&self.z),
        )
    }
}

impl<F: Field> Affine<F> {
    /// Turns Jacobian X and Y into affine coordinates, given 1 / Z: 3M + 1S.
    #[inline(always)]
    pub(super) fn normalize(&mut self, z_inverse: &F) {
        let squared = z_inverse.square();
        self.x.scale(&squared);
        self.y.scale(&squared.mul(z_inverse));
    }
}

/// Batch inversion (Montgomery's trick): 3M for each element, and one inversion in all.
pub(super) struct Inverter<F> {
    pub(super) values: Vec<F>,
    prefixes: Vec<F>,
}

/// A sum had two points with equal x, which the formulas do not cover.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Exceptional;

impl<F: Field> Inverter<F> {
    pub(super) fn with_capacity(capacity: usize) -> Self {
        Self {
            values: Vec::with_capacity(capacity),
            prefixes: Vec::with_capacity(capacity),
        }
    }

    /// Inverts [`Self::values`] in place. Fails as a whole if any lane of any value is zero.
    #[inline(never)]
    pub(super) fn invert(&mut self) -> Result<(), Exceptional> {
        let Some((first, rest)) = self.values.split_first_mut() else {
            return Ok(());
        };
        let prefixes = &mut self.prefixes;
        F::with_features(
            #[inline(always)]
            || {
                // Entry i is the product of the values up to i. The vector never shrinks.
                if prefixes.len() <= rest.len() {
                    prefixes.resize(rest.len() + 1, *first);
                }
                let (start, later) = prefixes.split_at_mut(1);
                let mut product = &mut start[0];
                *product = *first;
                for (next, value) in later.iter_mut().zip(rest.iter()) {
                    next.set_product(product, value);
                    product = next;
                }
                let mut lanes = product.store();
                invert_stored(&mut lanes[..F::LANES])?;
                let [mut inverse, mut next] = [F::load(|i| &lanes[i]); 2];
                let (mut inverse, mut next) = (&mut inverse, &mut next);
                for (value, prefix) in rest.iter_mut().zip(prefixes.iter()).rev() {
                    next.set_product(inverse, value);
                    value.set_product(inverse, prefix);
                    (inverse, next) = (next, inverse);
                }
                *first = *inverse;
                Ok(())
            },
        )
    }
}

#[inline(never)]
fn invert_stored(values: &mut [Words]) -> Result<(), Exceptional> {
    if values.contains(&[0; 4]) {
        return Err(Exceptional);
    }
    P.invert_all(values, &const { P.power_of_two(256 + 2 * 260) });
    Ok(())
}
