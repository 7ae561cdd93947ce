//! The hardware and build that figures belong to.

use serde::{Deserialize, Serialize};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Machine {
    pub cpu: String,
    pub cores: usize,
    pub is_virtual: bool,
    pub has_ifma: bool,
    pub kernel: String,
    pub is_debug_build: bool,
}

impl Machine {
    pub(crate) fn this(cores: usize) -> Self {
        let read = |path| std::fs::read_to_string(path).unwrap_or_default();
        let cpuinfo = read("/proc/cpuinfo");
        let field = |name: &str| {
            let mut pairs = cpuinfo.lines().filter_map(|line| line.split_once(':'));
            let found = pairs.find(|(key, _)| key.trim() == name);
            found.map(|(_, value)| value.trim())
        };
        let has = |flag| field("flags").is_some_and(|all| all.split(' ').any(|one| one == flag));
        let cpu = match (field("model name"), field("cpu family"), field("model")) {
            (Some(name), Some(family), Some(model)) => {
                format!("{name} (family {family}, model {model})")
            }
            _ => std::env::consts::ARCH.to_owned(),
        };
        let release = read("/proc/sys/kernel/osrelease");
        Self {
            cpu,
            cores,
            is_virtual: has("hypervisor"),
            has_ifma: has("avx512ifma"),
            kernel: release.split(['-', '\n']).take(1).collect(),
            is_debug_build: cfg!(debug_assertions),
        }
    }
}

impl std::fmt::Display for Machine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let only_if = |holds, text| if holds { text } else { "" };
        write!(
            f,
            "{}, {} {}cores, {} AVX-512 IFMA, Linux {}{}",
            self.cpu,
            self.cores,
            only_if(self.is_virtual, "virtual "),
            if self.has_ifma { "with" } else { "without" },
            self.kernel,
            only_if(self.is_debug_build, ", DEBUG BUILD"),
        )
    }
}
