//! One lane with the `mulx`, `adcx` and `adox` instructions, which run two carry chains at once.

use std::arch::asm;

use crate::p256::field::{OneLane, WordMultiplier};
use crate::p256::kernel::{self, Kernel};
use crate::p256::modular::Words;

pub(crate) fn kernel() -> Option<Box<dyn Kernel>> {
    (is_x86_feature_detected!("bmi2") && is_x86_feature_detected!("adx"))
        .then(kernel::new::<OneLane<Adx>>)
}

#[derive(Clone, Copy)]
struct Adx;

/// Adds a·(the word of b at `$offset`) to the four words `$t0` to `$t3`, and puts the overflow in
/// `$t4`.
#[rustfmt::skip]
macro_rules! add_row {
    ($offset:literal, $t0:literal, $t1:literal, $t2:literal, $t3:literal, $t4:literal) => {
        concat!(
            "mov rdx, [{b} + ", $offset, "]\n",
            "xor ", $t4, ", ", $t4, "\n",
            "mulx {high}, {low}, [{a}]\n",      "adcx ", $t0, ", {low}\n", "adox ", $t1, ", {high}\n",
            "mulx {high}, {low}, [{a} + 8]\n",  "adcx ", $t1, ", {low}\n", "adox ", $t2, ", {high}\n",
            "mulx {high}, {low}, [{a} + 16]\n", "adcx ", $t2, ", {low}\n", "adox ", $t3, ", {high}\n",
            "mulx {high}, {low}, [{a} + 24]\n", "adcx ", $t3, ", {low}\n", "adox ", $t4, ", {high}\n",
            "adc ", $t4, ", 0\n",
        )
    };
}

/// One step of Montgomery reduction. It adds t0·p to the four words, which clears t0, and puts the
/// new top word in t0's register. It expects the top word of p in rdx, and 32 in `{shift}`.
#[rustfmt::skip]
macro_rules! clear_word {
    ($t0:literal, $t1:literal, $t2:literal, $t3:literal) => {
        concat!(
            "shlx {low}, ", $t0, ", {shift}\n",
            "shrx {high}, ", $t0, ", {shift}\n",
            "add ", $t1, ", {low}\n",
            "mulx ", $t0, ", {low}, ", $t0, "\n",
            "adc ", $t2, ", {high}\n",
            "adc ", $t3, ", {low}\n",
            "adc ", $t0, ", 0\n",
        )
    };
}

/// t / 2^256 mod p, for t below 2^256·p.
#[inline(always)]
fn reduce(mut t: [u64; 8]) -> Words {
    // SAFETY: `kernel` detected the CPU features. The block touches only the registers listed.
    unsafe {
        asm!(
            "mov rdx, 0xffffffff00000001",
            "mov {shift:e}, 32",
            clear_word!("{t0}", "{t1}", "{t2}", "{t3}"),
            clear_word!("{t1}", "{t2}", "{t3}", "{t0}"),
            clear_word!("{t2}", "{t3}", "{t0}", "{t1}"),
            clear_word!("{t3}", "{t0}", "{t1}", "{t2}"),
            // Add the upper half, then subtract p unless that would go below zero.
            "mov {low:e}, 0xffffffff",
            "xor {high:e}, {high:e}",
            "add {t0}, {t4}", "adc {t1}, {t5}", "adc {t2}, {t6}", "adc {t3}, {t7}", "adc {high}, 0",
            "mov {t4}, {t0}", "mov {t5}, {t1}", "mov {t6}, {t2}", "mov {t7}, {t3}",
            "sub {t4}, -1", "sbb {t5}, {low}", "sbb {t6}, 0", "sbb {t7}, rdx", "sbb {high}, 0",
            "cmovnc {t0}, {t4}", "cmovnc {t1}, {t5}", "cmovnc {t2}, {t6}", "cmovnc {t3}, {t7}",
            t0 = inout(reg) t[0], t1 = inout(reg) t[1], t2 = inout(reg) t[2], t3 = inout(reg) t[3],
            t4 = inout(reg) t[4] => _, t5 = inout(reg) t[5] => _,
            t6 = inout(reg) t[6] => _, t7 = inout(reg) t[7] => _,
            low = out(reg) _, high = out(reg) _, shift = out(reg) _, out("rdx") _,
            options(pure, nomem, nostack),
        );
    }
    [t[0], t[1], t[2], t[3]]
}

impl WordMultiplier for Adx {
    #[inline(always)]
    fn mul(a: &Words, b: &Words) -> Words {
        let mut t = [0; 8];
        // SAFETY: `kernel` detected the CPU features. The block reads 32 bytes from each reference.
        unsafe {
            asm!(
                "mov rdx, [{b}]",
                "mulx {t1}, {t0}, [{a}]",
                "mulx {t2}, {low}, [{a} + 8]", "add {t1}, {low}",
                "mulx {t3}, {low}, [{a} + 16]", "adc {t2}, {low}",
                "mulx {t4}, {low}, [{a} + 24]", "adc {t3}, {low}",
                "adc {t4}, 0",
                add_row!(8, "{t1}", "{t2}", "{t3}", "{t4}", "{t5}"),
                add_row!(16, "{t2}", "{t3}", "{t4}", "{t5}", "{t6}"),
                add_row!(24, "{t3}", "{t4}", "{t5}", "{t6}", "{t7}"),
                a = in(reg) a, b = in(reg) b,
                t0 = out(reg) t[0], t1 = out(reg) t[1], t2 = out(reg) t[2], t3 = out(reg) t[3],
                t4 = out(reg) t[4], t5 = out(reg) t[5], t6 = out(reg) t[6], t7 = out(reg) t[7],
                low = out(reg) _, high = out(reg) _, out("rdx") _,
                options(pure, readonly, nostack),
            );
        }
        reduce(t)
    }

    #[inline(always)]
    fn square(a: &Words) -> Words {
        let mut t = [0; 8];
        // SAFETY: `kernel` detected the CPU features. The block reads 32 bytes from the reference.
        unsafe {
            asm!(
                // The six products of two different words.
                "mov rdx, [{a}]",
                "mulx {t2}, {t1}, [{a} + 8]",
                "mulx {t3}, {low}, [{a} + 16]", "add {t2}, {low}",
                "mulx {t4}, {low}, [{a} + 24]", "adc {t3}, {low}",
                "mov rdx, [{a} + 24]",
                "mulx {t5}, {low}, [{a} + 8]", "adc {t4}, {low}",
                "mulx {t6}, {low}, [{a} + 16]", "adc {t5}, {low}",
                "adc {t6}, 0",
                "mov rdx, [{a} + 8]",
                "mulx {high}, {low}, [{a} + 16]",
                "add {t3}, {low}", "adc {t4}, {high}", "adc {t5}, 0", "adc {t6}, 0",
                // One chain doubles them while the other adds the four squares.
                "xor {t7:e}, {t7:e}",
                "mov rdx, [{a}]", "mulx {high}, {t0}, rdx",
                "adcx {t1}, {t1}", "adox {t1}, {high}",
                "mov rdx, [{a} + 8]", "mulx {high}, {low}, rdx",
                "adcx {t2}, {t2}", "adox {t2}, {low}", "adcx {t3}, {t3}", "adox {t3}, {high}",
                "mov rdx, [{a} + 16]", "mulx {high}, {low}, rdx",
                "adcx {t4}, {t4}", "adox {t4}, {low}", "adcx {t5}, {t5}", "adox {t5}, {high}",
                "mov rdx, [{a} + 24]", "mulx {high}, {low}, rdx",
                "adcx {t6}, {t6}", "adox {t6}, {low}", "adcx {t7}, {t7}", "adox {t7}, {high}",
                a = in(reg) a,
                t0 = out(reg) t[0], t1 = out(reg) t[1], t2 = out(reg) t[2], t3 = out(reg) t[3],
                t4 = out(reg) t[4], t5 = out(reg) t[5], t6 = out(reg) t[6], t7 = out(reg) t[7],
                low = out(reg) _, high = out(reg) _, out("rdx") _,
                options(pure, readonly, nostack),
            );
        }
        reduce(t)
    }
}

#[test]
fn matches_big_integers() {
    use crate::p256::tests::{check_field, skip};
    if kernel().is_none() {
        return skip("the ADX field test");
    }
    check_field::<OneLane<Adx>>();
}
