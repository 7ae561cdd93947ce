//! P-256 arithmetic for public values. Nothing here runs in constant time.
//!
//! Each module builds on those before it: [`modular`] has 256-bit integers, [`field`] and [`limbs`]
//! have field elements in one lane or several, [`point`] has the formulas, [`comb`] and
//! [`generator`] have the tables, and [`kernel`] sums table entries.

pub(crate) mod comb;
pub(crate) mod field;
pub(crate) mod generator;
mod inverse;
pub(crate) mod kernel;
pub(crate) mod limbs;
pub(crate) mod model;
pub(crate) mod modular;
pub(crate) mod point;
pub(crate) mod radix52;
#[cfg(test)]
pub(crate) mod tests;

/// Repeats a block for each `i` below `$end`, which is at most 9, so that indexes and shift counts
/// are compile-time constants.
macro_rules! unroll {
    ($i:ident < $end:expr => $body:block) => {
        unroll!(@each $i, $end, $body, 0 1 2 3 4 5 6 7 8)
    };
    (@each $i:ident, $end:expr, $body:block, $($value:literal)*) => {
        $({
            let $i: usize = std::convert::identity($value);
            if $i < $end $body
        })*
    };
}
pub(crate) use unroll;
