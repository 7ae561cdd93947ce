# shellcheck shell=bash
# Functions that the scripts share. Sourcing this file sets `root` to the checkout and `work` to a
# scratch directory. When the script exits, every process in `children` is stopped and `work` is removed.

set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
work=$(mktemp -d)
children=()

clean_up() {
    local pid
    for pid in "${children[@]}"; do
        stop_child "$pid" || true
    done
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 143' TERM

die() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# expect WHAT WANTED FOUND: ends the script unless FOUND equals WANTED.
expect() {
    [[ $3 == "$2" ]] || die "FAILED: $1"$'\n'"wanted: $2"$'\n'"found:  $3"
    echo "ok: $1"
}

# wait_until WHAT COMMAND...: repeats COMMAND until it succeeds, and ends the script after 30 s.
wait_until() {
    local deadline=$((SECONDS + 30))
    until "${@:2}"; do
        ((SECONDS < deadline)) || die "gave up waiting until $1"
        sleep 0.05
    done
}

# need COMMAND PACKAGE: installs the Debian package if the command is missing, and starts no service.
need() {
    PATH=$PATH:/usr/sbin:/sbin
    command -v "$1" >/dev/null && return
    command -v apt-get >/dev/null || die "$1 is missing; install it (Debian has it in $2)"
    local as_root=(env)
    ((EUID == 0)) || as_root=(sudo env)
    echo "installing $2 for $1" >&2
    # A package's scripts ask policy-rc.d before they start or restart a service, and 101 means no.
    # shellcheck disable=SC2016
    "${as_root[@]}" DEBIAN_FRONTEND=noninteractive sh -ec '
        policy=/usr/sbin/policy-rc.d
        if [ ! -e $policy ]; then
            trap "rm -f $policy" EXIT
            trap "exit 1" HUP INT TERM
            printf "#!/bin/sh\nexit 101\n" >$policy
            chmod +x $policy
        fi
        apt-get -qq update
        apt-get -qq -o DPkg::Lock::Timeout=300 install --no-install-recommends "$1"
        # The services must not start at the next boot either.
        for unit in $(dpkg -L "$1" | sed -n "s|.*/systemd/system/\([^/@]*\.service\)$|\1|p"); do
            systemctl disable "$unit" || true
        done' sh "$2" >"$work/apt.log" 2>&1 || die "cannot install $2: $(tail "$work/apt.log")"
}

# Ends the script, with advice, unless a recent enough Rust and a C compiler are installed.
need_toolchain() {
    PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
    local wanted found
    wanted=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$root/Cargo.toml")
    found=$(cargo --version 2>/dev/null | cut -d' ' -f2) ||
        die "cargo is missing; install Rust $wanted or later from https://rustup.rs"
    printf '%s\n' "$wanted" "$found" | sort --version-sort --check=quiet ||
        die "cargo $found is too old; run \`rustup update\`, or install Rust $wanted or later from https://rustup.rs"
    command -v cc >/dev/null ||
        die "a C compiler is missing; on Debian, run \`sudo apt-get install build-essential\`"
}

# Prints cargo's JSON description of the workspace's own packages.
workspace_metadata() {
    cargo metadata --manifest-path "$root/Cargo.toml" --format-version 1 --no-deps
}

# Prints cargo's build directory, which a user's settings may have moved.
target_dir() {
    workspace_metadata | sed 's/.*"target_directory":"\([^"]*\)".*/\1/'
}

# Prints the path of a file that holds the workspace's profiles. A build outside the workspace can
# reuse the workspace's compiled dependencies if it is given that file with `--config`.
workspace_profiles() {
    awk '/^\[/ { is_profile = /^\[profile/ } is_profile' "$root/Cargo.toml" >"$work/profiles.toml"
    echo "$work/profiles.toml"
}

# engine_file NAME: prints the path of the one file of that name below engine/.
engine_file() {
    local found
    found=$(find "$root/engine" -name target -prune -o -name corpus -prune -o -name "$1" -print)
    [[ -f $found ]] || die "engine/ must hold exactly one $1, and it holds: ${found:-none}"
    echo "$found"
}

# build PROFILE [CARGO_FLAG]...: builds both programs, and exports their paths as SRP_ENGINE and SRP_LOADGEN.
build() {
    need_toolchain
    cargo build --manifest-path "$root/Cargo.toml" --locked --profile "$1" -p srp-engine -p srp-loadgen "${@:2}"
    export_programs "$1"
}

# export_programs PROFILE: sets SRP_ENGINE and SRP_LOADGEN to the programs that this profile has built.
export_programs() {
    local dir
    dir=$(target_dir)/${1/#dev/debug}
    export SRP_ENGINE=$dir/srp-engine SRP_LOADGEN=$dir/srp-loadgen
}

# free_port [TAKEN]...: prints a free port that is not among TAKEN. The port lies below the ephemeral
# range, so the kernel does not give it to another socket before the caller binds it.
free_port() {
    local candidate
    while
        candidate=$((20000 + RANDOM % 10000))
        [[ " $* " == *" $candidate "* || -n $(ss -Htuan "sport = :$candidate") ]]
    do :; done
    echo "$candidate"
}

# start_engine FLAG...: starts $SRP_ENGINE on a free loopback port and waits until it is ready.
# It sets engine_pid and engine_log. The state directory is `engine_state`, which defaults to one in `work`.
start_engine() {
    engine_state=${engine_state:-$work/state}
    engine_log=$(mktemp "$work/engine.XXXX.log")
    "$SRP_ENGINE" --listen 127.0.0.1:0 --state-dir "$engine_state" "$@" 2>"$engine_log" &
    engine_pid=$!
    children+=("$engine_pid")
    wait_until "the engine is ready" engine_is_ready
}

engine_is_ready() {
    grep -q '^srp-engine ready:' "$engine_log" && return
    kill -0 "$engine_pid" 2>/dev/null || die "the engine did not start: $(cat "$engine_log")"
    return 1
}

# engine_address listen|tls|metrics: prints the first such address in the engine's start-up line.
engine_address() {
    sed -n "s/^srp-engine ready:.* $1=\([^ ,]*\).*/\1/p" "$engine_log"
}

# stop_child PID: stops one of `children`, by force after 10 s, and returns its exit status.
stop_child() {
    local pid others=() deadline=$((SECONDS + 10))
    for pid in "${children[@]}"; do
        [[ $pid == "$1" ]] || others+=("$pid")
    done
    kill "$1" 2>/dev/null || true
    while kill -0 "$1" 2>/dev/null; do
        ((SECONDS < deadline)) || kill -KILL "$1"
        sleep 0.05
    done
    children=("${others[@]}")
    wait "$1"
}

stop_engine() {
    stop_child "$engine_pid" || die "the engine did not stop cleanly: $(cat "$engine_log")"
}
