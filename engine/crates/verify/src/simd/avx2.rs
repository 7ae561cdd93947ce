//! Four lanes of AVX2.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::radix29;
use crate::p256::field::MAX_LANES;
use crate::p256::kernel::{self, Kernel};
use crate::p256::limbs::{Lanes, Limbs};
use crate::p256::modular::Words;
use crate::sha256;

pub(crate) fn kernel() -> Option<Box<dyn Kernel>> {
    is_x86_feature_detected!("avx2").then(kernel::new::<Limbs<Avx2, 9>>)
}

pub(crate) fn hasher() -> Option<sha256::Hasher> {
    // SAFETY: the function is handed out only if the CPU has the feature.
    is_x86_feature_detected!("avx2").then_some(|messages, digests| unsafe {
        with_avx2(
            #[inline(always)]
            || sha256::hash_in_lanes::<8>(messages, digests),
        );
    })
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

radix29::multiplier!(Avx2, "ymm", 32, "vmovdqa", "vpand", "vpxor");

#[test]
fn matches_big_integers() {
    use crate::p256::tests::{check_field, check_limb_bounds, skip};
    if kernel().is_none() {
        return skip("the AVX2 field test");
    }
    check_field::<Limbs<Avx2, 9>>();
    check_limb_bounds::<Avx2, 9>();
}
