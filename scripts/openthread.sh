# shellcheck shell=bash
# Unmodified OpenThread on a simulated radio: a border router and its devices, all on the host `router`.
# Source lan.sh first. Sourcing this file builds OpenThread if need be, and moves to `work`.

[[ -c /dev/net/tun ]] || die "it needs /dev/net/tun, for the border router's Thread interface"
openthread=$("${root:?}/scripts/build-openthread")
# OpenThread keeps its settings and its socket in the working directory.
cd "${work:?}" || exit
device_inputs=()

# Starts the border router's daemon, with eth0 as its LAN, and sets daemon_pid.
start_daemon() {
    start_on router "$openthread/ot-daemon" -I wpan0 -B eth0 \
        "spinel+hdlc+forkpty://$openthread/ot-rcp?forkpty-arg=1" >>daemon.log 2>&1
    # shellcheck disable=SC2034
    daemon_pid=${started_pid:?}
}

# Starts Thread on the border router, with its own registrar.
start_thread() {
    router ifconfig up
    router thread start
    # This skips the search for another leader. It fails if the daemon has already ended that search.
    router state leader >/dev/null || true
    router srp server enable
}

# router WORD...: runs a command on the border router, and fails if that reports an error.
router() {
    wait_until "the border router answers $*" ot_ctl_finishes "$@"
    grep -vx Done router.out || true
    grep -qx Done router.out
}

# A connection of the agent cuts ot-ctl off, and then its output lacks the last line.
ot_ctl_finishes() {
    timeout 10 "$openthread/ot-ctl" "$@" 2>&1 | tr -d '\r' >router.out
    grep -qE '^(Done|Error )' router.out
}

# start_device N MODE: starts node N and has it join. MODE is `rn` for a device that listens, or `-` for a sleepy one.
start_device() {
    local input
    mkfifo "device$1.in"
    # While this script holds both ends, a command never blocks, and the device never sees the input end.
    exec {input}<>"device$1.in"
    device_inputs[$1]=$input
    : >"device$1.log"
    # shellcheck disable=SC2016
    start_on router sh -c 'exec "$0" "$1" <"device$1.in"' "$openthread/ot-cli-mtd" "$1" >>"device$1.log" 2>&1
    device "$1" dataset set active "$(router dataset active -x)"
    device "$1" mode "$2"
    device "$1" pollperiod 250
    device "$1" ifconfig up
    device "$1" thread start
}

# device N WORD...: runs a command on a device, and fails if that reports an error.
device() {
    local start=$(($(stat -c %s "device$1.log") + 1))
    echo "${*:2}" >&"${device_inputs[$1]}"
    wait_until "device $1 answers ${*:2}" device_finishes "$1" "$start"
    # The device echoes the command first.
    sed -E '1d; /^(Done|> )$/d' device.out
    grep -qx Done device.out
}

device_finishes() {
    tail -c "+$2" "device$1.log" | tr -d '\r' >device.out
    grep -qE '^Done|Error [0-9]+: ' device.out
}
