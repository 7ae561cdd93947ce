//! Every path, with no table and with each width of table, gives the verdicts of aws-lc-rs.

mod support;

use std::io::Write;
use std::sync::LazyLock;

use rand::SeedableRng;
use rand::rngs::StdRng;
use srp_verify::{Choice, MAX_BATCH, Path, Verifier};
use support::constructed::{self, Constructed};
use support::{Case, budget, fleet, mixed, verify, with_tables};

/// The table widths to test. With 0 the cache is off, so every key is new.
const WIDTHS: [usize; 4] = [0, 1, 2, 4];

static SEEDED: LazyLock<(Vec<Case>, Vec<bool>)> = LazyLock::new(|| {
    let cases = mixed(2000, &mut StdRng::seed_from_u64(1));
    let expected: Vec<bool> = cases.iter().map(Case::reference).collect();
    assert!((400..800).contains(&expected.iter().filter(|&&valid| !valid).count()));
    (cases, expected)
});

static CONSTRUCTED: LazyLock<Vec<Constructed>> = LazyLock::new(constructed::all);

/// Checks the seeded cases in batches of every size up to 17, and of some around the limits.
fn check_seeded(verifier: &mut Verifier) {
    let mut cases = &SEEDED.0[..];
    let mut expected = &SEEDED.1[..];
    let mut sizes = (0..=17)
        .chain([31, 32, 33, MAX_BATCH - 1, MAX_BATCH, MAX_BATCH + 1, 200])
        .cycle();
    while !cases.is_empty() {
        let size = sizes.next().expect("an endless cycle").min(cases.len());
        assert_eq!(
            verify(verifier, &cases[..size]),
            expected[..size],
            "a batch of {size}"
        );
        (cases, expected) = (&cases[size..], &expected[size..]);
    }
    assert_eq!(
        verifier.stats().fallbacks,
        0,
        "ordinary signatures need no help"
    );
}

fn seeded_signatures(path: Path) {
    for width in WIDTHS {
        let mut verifier = with_tables(path, &SEEDED.0, width);
        check_seeded(&mut verifier);
        assert_eq!(verifier.stats().table_hits > 1800, width > 0);
    }
}

/// While the cache fills, a batch mixes new keys, refused keys and tables of several widths.
fn seeded_signatures_while_the_cache_fills(path: Path) {
    let mut verifier = Verifier::on_path(path, budget(400, 1)).expect("checked before");
    check_seeded(&mut verifier);
    assert!(verifier.stats().table_hits > 400);
}

fn constructed_signatures(path: Path) {
    let cases: Vec<Case> = CONSTRUCTED.iter().map(|c| c.case.clone()).collect();
    for width in WIDTHS {
        let mut verifier = with_tables(path, &cases, width);
        // The batch size decides whether the vector or the one-lane kernel runs, and how many
        // rounds are affine.
        for size in [1, 2, 8, 32] {
            for (cases, all) in cases.chunks(size).zip(CONSTRUCTED.chunks(size)) {
                for (verdict, one) in verify(&mut verifier, cases).into_iter().zip(all) {
                    assert_eq!(
                        verdict, one.valid,
                        "{}, width {width}, batch {size}",
                        one.name
                    );
                }
            }
        }
    }
}

/// Checks that the constructed cases do reach the fallback that they were made for.
fn equal_points_go_to_aws_lc(path: Path) {
    for name in [
        "equal points in the middle of the comb",
        "equal points among the windows",
        "u1·G = −u2·Q",
    ] {
        let named = CONSTRUCTED.iter().filter(|one| one.name == name);
        let cases: Vec<Case> = named.map(|one| one.case.clone()).collect();
        for width in WIDTHS {
            let mut verifier = with_tables(path, &cases, width);
            verify(&mut verifier, &cases);
            let all_by_aws_lc = path == Path::Portable && width == 0;
            assert_eq!(
                verifier.stats().fallbacks == 0,
                all_by_aws_lc,
                "{name}, width {width}"
            );
        }
    }
}

fn one_bad_signature_changes_no_other_verdict(path: Path) {
    let good = fleet(17, &mut StdRng::seed_from_u64(2));
    let bad = [
        "s out of range",
        "a key off the curve",
        "u1·G = −u2·Q",
        "x(R) above n, wrong r",
    ]
    .map(|name| {
        CONSTRUCTED
            .iter()
            .find(|one| one.name == name)
            .expect(name)
            .case
            .clone()
    });
    for width in WIDTHS {
        let mut verifier = with_tables(path, &[&good[..], &bad].concat(), width);
        for place in 0..good.len() {
            let mut cases = good.clone();
            cases[place] = bad[(place + width) % bad.len()].clone();
            let expected: Vec<bool> = (0..good.len()).map(|i| i != place).collect();
            assert_eq!(verify(&mut verifier, &cases), expected);
        }
        assert!(
            verifier.stats().fallbacks <= 5,
            "only the lane at infinity falls back"
        );
    }
}

macro_rules! on_each_path {
    ($($module:ident: $path:ident),* => $tests:tt) => {
        $(mod $module {
            on_each_path!($path $tests);
        })*
    };
    ($path:ident [$($test:ident),*]) => {
        $(#[test]
        fn $test() {
            super::run(super::Path::$path, stringify!($test), super::$test);
        })*
    };
}

fn run(path: Path, name: &str, test: fn(Path)) {
    if Verifier::on_path(path, 0).is_some() {
        return test(path);
    }
    let note = format!(
        "SKIPPED {name} on {}: this CPU cannot run it\n",
        path.name()
    );
    std::io::stderr()
        .write_all(note.as_bytes())
        .expect("stderr");
}

on_each_path!(ifma: Ifma, avx512: Avx512, avx2: Avx2, adx: Adx, portable: Portable, ifma_model: IfmaModel => [
    seeded_signatures,
    seeded_signatures_while_the_cache_fills,
    constructed_signatures,
    equal_points_go_to_aws_lc,
    one_bad_signature_changes_no_other_verdict
]);

#[test]
fn aws_lc_gives_the_constructed_verdicts() {
    for one in CONSTRUCTED.iter() {
        assert_eq!(one.case.reference(), one.valid, "{}", one.name);
    }
}

#[test]
fn choosing_aws_lc_uses_no_cache() {
    let mut verifier = Verifier::new(Choice::AwsLc, 1 << 20);
    verifier.expect_key(&SEEDED.0[0].key);
    check_seeded(&mut verifier);
    assert_eq!((verifier.name(), verifier.stats().tables), ("aws-lc", 0));
    assert!(!verifier.has_idle_work());
}

#[test]
fn auto_takes_the_widest_vectors_of_this_cpu() {
    let name = Verifier::new(Choice::Auto, 0).name();
    assert!(!["aws-lc", "ifma-model"].contains(&name));
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx512ifma") {
        assert_eq!(name, "avx512-ifma");
    } else if is_x86_feature_detected!("avx512f") {
        assert_eq!(name, "avx512");
    } else if is_x86_feature_detected!("avx2") {
        assert_eq!(name, "avx2");
    }
}
