//! Which kernels run on which CPU, and how work is split between them.

use crate::p256::comb::Block;
use crate::p256::field::{OneLane, Portable};
use crate::p256::kernel::{self, Equation, Kernel, Outcome};
use crate::p256::limbs::Limbs;
use crate::p256::model::Model;
use crate::p256::point::{Exceptional, Point};
use crate::simd::{adx, avx2, avx512};

/// One implementation of the arithmetic, for tests and benchmarks to name.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Path {
    /// Eight lanes of AVX-512 IFMA.
    Ifma,
    /// Four lanes of AVX2.
    Avx2,
    /// One lane with `mulx` and `adx`.
    Adx,
    /// One lane in plain Rust.
    Portable,
    /// The algorithm of [`Self::Ifma`] on a slow model of its instructions.
    IfmaModel,
    /// Eight lanes of AVX-512F.
    Avx512,
}

impl Path {
    /// Every path, fastest first.
    pub const ALL: [Self; 6] = [
        Self::Ifma,
        Self::Avx512,
        Self::Avx2,
        Self::Adx,
        Self::Portable,
        Self::IfmaModel,
    ];

    /// The name on the start-up line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ifma => "avx512-ifma",
            Self::Avx512 => "avx512",
            Self::Avx2 => "avx2",
            Self::Adx => "adx",
            Self::Portable => "portable",
            Self::IfmaModel => "ifma-model",
        }
    }

    /// Whether building a table and using it once is faster than aws-lc-rs. If it is not, a key
    /// gets its table in idle time or with its second signature.
    pub(crate) fn is_faster_for_new_keys(self) -> bool {
        self != Self::Portable
    }

    /// Up to this many signatures cost less one by one than in a vector of their own.
    fn most_in_single_lanes(self) -> usize {
        match self {
            Self::Avx512 => 3,
            _ => 1,
        }
    }

    /// The kernel, if this CPU can run it.
    pub(crate) fn kernel(self) -> Option<Box<dyn Kernel>> {
        match self {
            Self::Ifma => avx512::ifma_kernel(),
            Self::Avx512 => avx512::kernel(),
            Self::Avx2 => avx2::kernel(),
            Self::Adx => adx::kernel(),
            Self::Portable => Some(kernel::new::<OneLane<Portable>>()),
            Self::IfmaModel => Some(kernel::new::<Limbs<Model, 5>>()),
        }
    }
}

/// A path's kernel, and a one-lane kernel for signatures that would leave their vector nearly empty.
pub(crate) struct Kernels {
    pub(crate) path: Path,
    main: Box<dyn Kernel>,
    single_lane: Option<Box<dyn Kernel>>,
}

impl Kernels {
    pub(crate) fn new(path: Path) -> Option<Self> {
        let main = path.kernel()?;
        let single_lane = if main.lanes() > 1 {
            Path::Adx.kernel()
        } else {
            None
        };
        Some(Self {
            path,
            main,
            single_lane,
        })
    }

    pub(crate) fn lanes(&self) -> usize {
        self.main.lanes()
    }

    /// How many of `count` items the main kernel takes.
    fn main_share(&self, count: usize) -> usize {
        let rest = count % self.lanes();
        match self.single_lane {
            Some(_) if rest <= self.path.most_in_single_lanes() => count - rest,
            _ => count,
        }
    }

    /// See [`Kernel::build`].
    pub(crate) fn build(
        &mut self,
        keys: &[Point],
        width: usize,
        blocks: &mut [Block],
    ) -> Result<(), Exceptional> {
        let share = self.main_share(keys.len());
        self.main.build(&keys[..share], width, blocks)?;
        match &mut self.single_lane {
            Some(single_lane) => {
                single_lane.build(&keys[share..], width, &mut blocks[share * width..])
            }
            None => Ok(()),
        }
    }

    /// See [`Kernel::check`].
    pub(crate) fn check(&mut self, equations: &[Equation<'_>], width: usize, out: &mut [Outcome]) {
        let share = self.main_share(equations.len());
        self.main
            .check(&equations[..share], width, &mut out[..share]);
        if let Some(single_lane) = &mut self.single_lane {
            single_lane.check(&equations[share..], width, &mut out[share..]);
        }
    }
}
