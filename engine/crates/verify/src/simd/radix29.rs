//! Montgomery products on nine 29-bit limbs, for vectors that multiply 32 bits by 32.

/// Implements `LimbMultiplier<9>` for `$lanes`, which must be a transparent vector of `$bytes`
/// bytes. The strings are its registers' prefix, and its instructions for move, and and xor.
macro_rules! multiplier {
    ($lanes:ty, $v:literal, $bytes:literal, $move:literal, $and:literal, $xor:literal) => {
        impl $crate::p256::limbs::LimbMultiplier<9> for $lanes {
            // Neither is inlined, because one point addition would then overflow the micro-op cache.
            #[inline(never)]
            fn product<const SQUARE: bool, const CARRY: bool>(
                a: &[Self; 9],
                b: &[Self; 9],
            ) -> [Self; 9] {
                let mut out = std::mem::MaybeUninit::uninit();
                let b = if SQUARE { a } else { b };
                // SAFETY: `out` is new memory, and the call writes all of it.
                unsafe {
                    Self::multiply::<SQUARE, CARRY>(out.as_mut_ptr(), a, b);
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

        impl $lanes {
            /// The nonzero limbs of p + 1 (numbers 3, 6, 7 and 8), and the limb mask.
            // SAFETY: the sizes match, and any bytes are a valid vector.
            const CONSTANTS: &[Self; 5] = &unsafe {
                std::mem::transmute::<[[u64; $bytes / 8]; 5], [Self; 5]>([
                    [1u64 << 9; $bytes / 8],
                    [1 << 18; $bytes / 8],
                    [0xff << 21; $bytes / 8],
                    [0xff_ffff; $bytes / 8],
                    [(1 << 29) - 1; $bytes / 8],
                ])
            };

            /// Sums the product column by column. Since p is −1 modulo 2^29, the multiple of p that
            /// clears one of the first nine columns is its own low limb m: drop that, and add
            /// m·(p + 1) to later columns. A column takes at most ten terms below 2^58, and some
            /// far smaller.
            ///
            /// It is written in assembly because the compiler spills registers, and needs 417
            /// instructions where this has 300.
            ///
            /// # Safety
            ///
            /// `a` must be valid to read, and `out` to write. They may be the same, because all of
            /// `a` is read first. `out` must not overlap `b`, which must equal `a` for a square.
            #[inline(always)]
            unsafe fn multiply<const SQUARE: bool, const CARRY: bool>(
                out: *mut [Self; 9],
                a: *const [Self; 9],
                b: &[Self; 9],
            ) {
                // SAFETY: the type's module has detected the CPU features. The block reads only
                // `a`, `b`, the constants and what it has written to `out`. It writes all nine
                // vectors of `out` and no other memory, and the vector registers that it uses are
                // declared as clobbered.
                unsafe {
                    std::arch::asm!(
                        // A loop over one value gives that value a name.
                        concat!(".irp v, ", $v),
                        concat!(".irp move, ", $move),
                        concat!(".irp and, ", $and),
                        concat!(".irp xor, ", $xor),
                        // Registers 0–8: a. 9: this column. 10: a term. 11: the carry. 12–15: p + 1.
                        // out[k] holds the m of column k until column k + 9 overwrites it.
                        r".irp i, 0,1,2,3,4,5,6,7,8",
                        r"  \move \v\i, [{a} + {size}*\i]",
                        r".endr",
                        r".irp i, 12,13,14,15",
                        r"  \move \v\i, [{constants} + {size}*(\i-12)]",
                        r".endr",
                        r".irp k, 0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16",
                        r"  .irp i, 0,1,2,3,4,5,6,7,8",
                        r"    .if (\i <= \k) && (\k-\i <= 8) && (({square} == 0) || (2*\i < \k))",
                        r"      .if (\i == 0) || (\k-\i == 8)",
                        r"        vpmuludq \v\()9, \v\i, [{b} + {size}*(\k-\i)]",
                        r"      .else",
                        r"        vpmuludq \v\()10, \v\i, [{b} + {size}*(\k-\i)]",
                        r"        vpaddq \v\()9, \v\()9, \v\()10",
                        r"      .endif",
                        r"    .endif",
                        // A square takes each product of two different limbs once, and doubles their sum.
                        r"    .if {square} && (2*\i == \k) && ((\k == 0) || (\k == 16))",
                        r"      vpmuludq \v\()9, \v\i, \v\i",
                        r"    .elseif {square} && (2*\i == \k)",
                        r"      vpmuludq \v\()10, \v\i, \v\i",
                        r"      vpaddq \v\()9, \v\()9, \v\()9",
                        r"      vpaddq \v\()9, \v\()9, \v\()10",
                        r"    .elseif {square} && (2*\i == \k+1)",
                        r"      vpaddq \v\()9, \v\()9, \v\()9",
                        r"    .endif",
                        r"  .endr",
                        r"  .irp limb, 8,7,6,3",
                        r"    .if (\limb <= \k) && (\k-\limb <= 8)",
                        r"      .irp i, 12,13,14,15",
                        r"        .if (\i == \limb+7) || (\i+\limb == 15)",
                        r"          vpmuludq \v\()10, \v\i, [{out} + {size}*(\k-\limb)]",
                        r"        .endif",
                        r"      .endr",
                        r"      vpaddq \v\()9, \v\()9, \v\()10",
                        r"    .endif",
                        r"  .endr",
                        r"  .if (\k > 0) && ({carry} || (\k <= 9))",
                        r"    vpaddq \v\()9, \v\()9, \v\()11",
                        r"  .endif",
                        r"  .if {carry} || (\k < 9)",
                        r"    vpsrlq \v\()11, \v\()9, 29",
                        r"    \and \v\()9, \v\()9, [{constants} + {size}*4]",
                        r"  .endif",
                        r"  \move [{out} + {size}*(\k - 9*(\k/9))], \v\()9",
                        r".endr",
                        r".if {carry} == 0",
                        r"  \xor \v\()11, \v\()11, \v\()11",
                        r".endif",
                        r"\move [{out} + {size}*8], \v\()11",
                        ".endr",
                        ".endr",
                        ".endr",
                        ".endr",
                        a = in(reg) a,
                        b = in(reg) b,
                        out = in(reg) out,
                        constants = in(reg) Self::CONSTANTS,
                        size = const $bytes,
                        square = const SQUARE as u8,
                        carry = const CARRY as u8,
                        clobber_abi("sysv64"),
                        options(nostack, preserves_flags),
                    );
                }
            }
        }
    };
}
pub(super) use multiplier;
