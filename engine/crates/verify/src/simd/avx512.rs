//! Eight lanes of AVX-512, with the 52-bit multiplier of IFMA or without.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::radix29;
use crate::p256::field::MAX_LANES;
use crate::p256::kernel::{self, Kernel};
use crate::p256::limbs::{Lanes, Limbs};
use crate::p256::modular::Words;
use crate::p256::radix52::Multiply52;
use crate::sha256;

pub(crate) fn kernel() -> Option<Box<dyn Kernel>> {
    is_x86_feature_detected!("avx512f").then(kernel::new::<Limbs<Foundation, 9>>)
}

pub(crate) fn ifma_kernel() -> Option<Box<dyn Kernel>> {
    (is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512ifma"))
        .then(kernel::new::<Limbs<Ifma, 5>>)
}

pub(crate) fn hasher() -> Option<sha256::Hasher> {
    // SAFETY: the function is handed out only if the CPU has the feature.
    is_x86_feature_detected!("avx512f").then_some(|messages, digests| unsafe {
        with_foundation(
            #[inline(always)]
            || sha256::hash_in_lanes::<16>(messages, digests),
        );
    })
}

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Avx512<const HAS_IFMA: bool>(__m512i);

type Foundation = Avx512<false>;
type Ifma = Avx512<true>;

#[target_feature(enable = "avx512f")]
fn with_foundation<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[target_feature(enable = "avx512f,avx512ifma")]
fn with_ifma<R>(work: impl FnOnce() -> R) -> R {
    work()
}

impl<const HAS_IFMA: bool> Lanes for Avx512<HAS_IFMA> {
    const COUNT: usize = 8;

    #[inline(always)]
    fn with_features<R>(work: impl FnOnce() -> R) -> R {
        // SAFETY: the kernel's constructor detected the CPU features.
        unsafe {
            if HAS_IFMA {
                with_ifma(work)
            } else {
                with_foundation(work)
            }
        }
    }

    #[inline(always)]
    fn transpose<'a>(lane: impl Fn(usize) -> &'a Words) -> [Self; 4] {
        let rows = [
            *lane(0),
            *lane(2),
            *lane(1),
            *lane(3),
            *lane(4),
            *lane(6),
            *lane(5),
            *lane(7),
        ];
        // SAFETY: the kernel's constructor detected the CPU features, and any 64 bytes are a valid vector.
        unsafe {
            let [a, b, c, d] = transmute::<[Words; 8], [__m512i; 4]>(rows);
            let even = (_mm512_unpacklo_epi64(a, b), _mm512_unpacklo_epi64(c, d));
            let odd = (_mm512_unpackhi_epi64(a, b), _mm512_unpackhi_epi64(c, d));
            [
                Self(_mm512_shuffle_i64x2::<0x88>(even.0, even.1)),
                Self(_mm512_shuffle_i64x2::<0x88>(odd.0, odd.1)),
                Self(_mm512_shuffle_i64x2::<0xdd>(even.0, even.1)),
                Self(_mm512_shuffle_i64x2::<0xdd>(odd.0, odd.1)),
            ]
        }
    }

    #[inline(always)]
    fn to_array(self) -> [u64; MAX_LANES] {
        // SAFETY: the sizes match, and any bytes are valid integers.
        unsafe { transmute(self.0) }
    }

    #[inline(always)]
    fn mask(set: impl Fn(usize) -> bool) -> Self {
        let bits = (0..8).fold(0, |bits, i| bits | u8::from(set(i)) << i);
        // SAFETY: the kernel's constructor detected the CPU features.
        Self(unsafe { _mm512_maskz_set1_epi64(bits, -1) })
    }

    #[inline(always)]
    fn splat(value: u64) -> Self {
        // SAFETY: the kernel's constructor detected the CPU features.
        Self(unsafe { _mm512_set1_epi64(value as i64) })
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        // SAFETY: the kernel's constructor detected the CPU features.
        Self(unsafe { _mm512_add_epi64(self.0, other.0) })
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        // SAFETY: the kernel's constructor detected the CPU features.
        Self(unsafe { _mm512_sub_epi64(self.0, other.0) })
    }

    #[inline(always)]
    fn and(self, other: Self) -> Self {
        // SAFETY: the kernel's constructor detected the CPU features.
        Self(unsafe { _mm512_and_si512(self.0, other.0) })
    }

    #[inline(always)]
    fn shl(self, bits: usize) -> Self {
        // SAFETY: the kernel's constructor detected the CPU features.
        Self(unsafe { _mm512_sllv_epi64(self.0, Self::splat(bits as u64).0) })
    }

    #[inline(always)]
    fn shr(self, bits: usize) -> Self {
        // SAFETY: the kernel's constructor detected the CPU features.
        Self(unsafe { _mm512_srlv_epi64(self.0, Self::splat(bits as u64).0) })
    }
}

impl Multiply52 for Ifma {
    #[inline(always)]
    fn add_low(self, a: Self, b: Self) -> Self {
        // SAFETY: the kernel's constructor detected the CPU features.
        Self(unsafe { _mm512_madd52lo_epu64(self.0, a.0, b.0) })
    }

    #[inline(always)]
    fn add_high(self, a: Self, b: Self) -> Self {
        // SAFETY: the kernel's constructor detected the CPU features.
        Self(unsafe { _mm512_madd52hi_epu64(self.0, a.0, b.0) })
    }
}

radix29::multiplier!(Foundation, "zmm", 64, "vmovdqa64", "vpandq", "vpxorq");

#[test]
fn matches_big_integers() {
    use crate::p256::tests::{check_field, check_limb_bounds, skip};
    if kernel().is_none() {
        return skip("the AVX-512F field test");
    }
    check_field::<Limbs<Foundation, 9>>();
    check_limb_bounds::<Foundation, 9>();
}

#[test]
fn ifma_matches_big_integers() {
    use crate::p256::tests::{check_field, check_limb_bounds, skip};
    if ifma_kernel().is_none() {
        return skip("the AVX-512 IFMA field test");
    }
    check_field::<Limbs<Ifma, 5>>();
    check_limb_bounds::<Ifma, 5>();
}
