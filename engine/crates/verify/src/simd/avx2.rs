//! Four lanes of AVX2.

use std::arch::asm;
use std::arch::x86_64::*;
use std::mem::{MaybeUninit, transmute};

use crate::p256::field::MAX_LANES;
use crate::p256::kernel::{self, Kernel};
use crate::p256::limbs::{Lanes, LimbMultiplier, Limbs};
use crate::p256::modular::Words;

pub(crate) fn kernel() -> Option<Box<dyn Kernel>> {
    is_x86_feature_detected!("avx2").then(kernel::new::<Limbs<Avx2, 9>>)
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Avx2(__m256i);

#[target_feature(enable = "avx2")]
fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
    work()
}

impl Lanes for Avx2 {
    const COUNT: usize = 4;

    #[inline(always)]
    fn with_features<R>(work: impl FnOnce() -> R) -> R {
        // SAFETY: `kernel` detected the CPU features.
        unsafe { with_avx2(work) }
    }

    #[inline(always)]
    fn transpose<'a>(lane: impl Fn(usize) -> &'a Words) -> [Self; 4] {
        // SAFETY: `kernel` detected the CPU features, and any 32 bytes are a valid vector.
        unsafe {
            let [a, b, c, d] =
                transmute::<[Words; 4], [__m256i; 4]>([*lane(0), *lane(1), *lane(2), *lane(3)]);
            let even = (_mm256_unpacklo_epi64(a, b), _mm256_unpacklo_epi64(c, d));
            let odd = (_mm256_unpackhi_epi64(a, b), _mm256_unpackhi_epi64(c, d));
            [
                Self(_mm256_permute2x128_si256::<0x20>(even.0, even.1)),
                Self(_mm256_permute2x128_si256::<0x20>(odd.0, odd.1)),
                Self(_mm256_permute2x128_si256::<0x31>(even.0, even.1)),
                Self(_mm256_permute2x128_si256::<0x31>(odd.0, odd.1)),
            ]
        }
    }

    #[inline(always)]
    fn to_array(self) -> [u64; MAX_LANES] {
        // SAFETY: the sizes match, and any bytes are valid integers.
        let [a, b, c, d] = unsafe { transmute::<__m256i, [u64; 4]>(self.0) };
        [a, b, c, d, 0, 0, 0, 0]
    }

    #[inline(always)]
    fn mask(set: impl Fn(usize) -> bool) -> Self {
        let lane = |i| -i64::from(set(i));
        // SAFETY: `kernel` detected the CPU features.
        Self(unsafe { _mm256_setr_epi64x(lane(0), lane(1), lane(2), lane(3)) })
    }

    #[inline(always)]
    fn splat(value: u64) -> Self {
        // SAFETY: `kernel` detected the CPU features.
        Self(unsafe { _mm256_set1_epi64x(value as i64) })
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        // SAFETY: `kernel` detected the CPU features.
        Self(unsafe { _mm256_add_epi64(self.0, other.0) })
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        // SAFETY: `kernel` detected the CPU features.
        Self(unsafe { _mm256_sub_epi64(self.0, other.0) })
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        // SAFETY: `kernel` detected the CPU features.
        Self(unsafe { _mm256_and_si256(self.0, other.0) })
    }

    #[inline(always)]
    fn shl(self, bits: usize) -> Self {
        // SAFETY: `kernel` detected the CPU features.
        Self(unsafe { _mm256_sllv_epi64(self.0, Self::splat(bits as u64).0) })
    }

    #[inline(always)]
    fn shr(self, bits: usize) -> Self {
        // SAFETY: `kernel` detected the CPU features.
        Self(unsafe { _mm256_srlv_epi64(self.0, Self::splat(bits as u64).0) })
    }
}

/// The nonzero 29-bit limbs of p + 1 (numbers 3, 6, 7 and 8), and the limb mask.
// SAFETY: the sizes match, and any 32 bytes are a valid vector.
static CONSTANTS: [Avx2; 5] = unsafe {
    transmute([
        [1u64 << 9; 4],
        [1 << 18; 4],
        [0xff << 21; 4],
        [0xff_ffff; 4],
        [(1 << 29) - 1; 4],
    ])
};

impl LimbMultiplier<9> for Avx2 {
    // Neither is inlined, because one point addition would then overflow the micro-op cache.
    #[inline(never)]
    fn product<const SQUARE: bool, const CARRY: bool>(a: &[Self; 9], b: &[Self; 9]) -> [Self; 9] {
        let mut out = MaybeUninit::uninit();
        // SAFETY: `out` is new memory, and the call writes all of it.
        unsafe {
            Self::multiply::<SQUARE, CARRY>(out.as_mut_ptr(), a, if SQUARE { a } else { b });
            out.assume_init()
        }
    }

    #[inline(never)]
    fn product_into(out: &mut [Self; 9], a: Option<&[Self; 9]>, b: &[Self; 9]) {
        let out = std::ptr::from_mut(out);
        let a = a.map_or(out.cast_const(), std::ptr::from_ref);
        // SAFETY: both pointers come from references, and the exclusive one cannot overlap `b`.
        unsafe { Self::multiply::<false, true>(out, a, b) }
    }
}

impl Avx2 {
    /// Sums the product column by column. Since p is −1 modulo 2^29, the multiple of p that
    /// clears one of the first nine columns is its own low limb m: drop that, and add m·(p + 1)
    /// to later columns. A column takes at most ten terms below 2^58, and some far smaller.
    ///
    /// It is written in assembly because the compiler spills registers, and needs 417 instructions
    /// where this has 300.
    ///
    /// # Safety
    ///
    /// `a` must be valid to read, and `out` to write. They may be the same, because all of `a` is
    /// read first. `out` must not overlap `b`, which must equal `a` for a square.
    #[inline(always)]
    unsafe fn multiply<const SQUARE: bool, const CARRY: bool>(
        out: *mut [Self; 9],
        a: *const [Self; 9],
        b: &[Self; 9],
    ) {
        // SAFETY: `kernel` detected the CPU features. The block reads only `a`, `b`, the constants
        // and what it has written to `out`. It writes all nine vectors of `out` and no other
        // memory, and the vector registers that it uses are declared as clobbered.
        unsafe {
            asm!(
                // ymm0–8: a. ymm9: this column. ymm10: a term. ymm11: the carry. ymm12–15: p + 1.
                // out[k] holds the m of column k until column k + 9 overwrites it.
                r".irp i, 0,1,2,3,4,5,6,7,8",
                r"  vmovdqa ymm\i, [{a} + 32*\i]",
                r".endr",
                r".irp i, 12,13,14,15",
                r"  vmovdqa ymm\i, [{constants} + 32*(\i-12)]",
                r".endr",
                r".irp k, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16",
                r"  .irp i, 0,1,2,3,4,5,6,7,8",
                r"    .if (\i <= \k) && (\k-\i <= 8) && (({square} == 0) || (2*\i < \k))",
                r"      .if (\i == 0) || (\k-\i == 8)",
                r"        vpmuludq ymm9, ymm\i, [{b} + 32*(\k-\i)]",
                r"      .else",
                r"        vpmuludq ymm10, ymm\i, [{b} + 32*(\k-\i)]",
                r"        vpaddq ymm9, ymm9, ymm10",
                r"      .endif",
                r"    .endif",
                // A square takes each product of two different limbs once, and doubles their sum.
                r"    .if {square} && (2*\i == \k) && ((\k == 0) || (\k == 16))",
                r"      vpmuludq ymm9, ymm\i, ymm\i",
                r"    .elseif {square} && (2*\i == \k)",
                r"      vpmuludq ymm10, ymm\i, ymm\i",
                r"      vpaddq ymm9, ymm9, ymm9",
                r"      vpaddq ymm9, ymm9, ymm10",
                r"    .elseif {square} && (2*\i == \k+1)",
                r"      vpaddq ymm9, ymm9, ymm9",
                r"    .endif",
                r"  .endr",
                r"  .irp limb, 8,7,6,3",
                r"    .if (\limb <= \k) && (\k-\limb <= 8)",
                r"      .irp i, 12,13,14,15",
                r"        .if (\i == \limb+7) || (\i+\limb == 15)",
                r"          vpmuludq ymm10, ymm\i, [{out} + 32*(\k-\limb)]",
                r"        .endif",
                r"      .endr",
                r"      vpaddq ymm9, ymm9, ymm10",
                r"    .endif",
                r"  .endr",
                r"  .if (\k > 0) && ({carry} || (\k <= 9))",
                r"    vpaddq ymm9, ymm9, ymm11",
                r"  .endif",
                r"  .if {carry} || (\k < 9)",
                r"    vpsrlq ymm11, ymm9, 29",
                r"    vpand ymm9, ymm9, [{constants} + 128]",
                r"  .endif",
                r"  vmovdqa [{out} + 32*(\k - 9*(\k/9))], ymm9",
                r".endr",
                r".if {carry} == 0",
                r"  vpxor ymm11, ymm11, ymm11",
                r".endif",
                r"vmovdqa [{out} + 256], ymm11",
                a = in(reg) a,
                b = in(reg) b,
                out = in(reg) out,
                constants = in(reg) &CONSTANTS,
                square = const SQUARE as u8,
                carry = const CARRY as u8,
                clobber_abi("sysv64"),
                options(nostack, preserves_flags),
            );
        }
    }
}

#[test]
fn matches_big_integers() {
    use crate::p256::tests::{check_field, check_limb_bounds, skip};
    if kernel().is_none() {
        return skip("the AVX2 field test");
    }
    check_field::<Limbs<Avx2, 9>>();
    check_limb_bounds::<Avx2, 9>();
}
