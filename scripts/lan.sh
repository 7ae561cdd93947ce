# shellcheck shell=bash
# A LAN of network namespaces, joined by a bridge. Nothing that is sent on it leaves the machine.
# shellcheck source=scripts/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

lan_namespaces=()

remove_lan() {
    clean_up
    local namespace
    for namespace in "${lan_namespaces[@]}"; do
        ip netns delete "$namespace" || true
    done
}
trap remove_lan EXIT

# namespace_of HOST: prints the name of the host's namespace, which is unique to this script's run.
namespace_of() {
    echo "srp-$$-$1"
}

# add_namespace HOST: makes a host that has only a loopback interface.
add_namespace() {
    ip netns add "$(namespace_of "$1")"
    lan_namespaces+=("$(namespace_of "$1")")
    on "$1" ip link set lo up
    # Without duplicate address detection, an address can be used at once.
    on "$1" sysctl -qw net.ipv6.conf.{all,default}.accept_dad=0
}

# on HOST COMMAND...: runs COMMAND on that host.
on() {
    ip netns exec "$(namespace_of "$1")" "${@:2}"
}

# start_on HOST COMMAND...: starts COMMAND on that host as one of `children`, and sets started_pid.
start_on() {
    ip netns exec "$(namespace_of "$1")" "${@:2}" &
    started_pid=$!
    children+=("$started_pid")
}

make_lan() {
    ((EUID == 0)) || die "it needs root, to make network namespaces"
    need ip iproute2
    need sysctl procps
    add_namespace switch
    on switch ip link add lan type bridge mcast_snooping 0
    on switch ip link set lan up
}

# add_host HOST N: makes a host whose eth0 is on the LAN, with the addresses 192.0.2.N and fd00:1::N.
add_host() {
    add_namespace "$1"
    on switch ip link add "port$2" type veth peer name eth0 netns "$(namespace_of "$1")"
    on switch ip link set "port$2" master lan up
    on "$1" ip address add "192.0.2.$2/24" dev eth0
    on "$1" ip address add "fd00:1::$2/64" dev eth0
    on "$1" ip link set eth0 up
}

# start_engine_on HOST FLAG...: starts $SRP_ENGINE on that host and waits until it is ready. It sets
# engine_pid and engine_log. Each host has a state directory of its own, `$work/HOST-state`.
start_engine_on() {
    engine_log=$(mktemp "$work/engine.XXXX.log")
    start_on "$1" "$SRP_ENGINE" --state-dir "$work/$1-state" "${@:2}" 2>"$engine_log"
    engine_pid=$started_pid
    wait_until "the engine is ready" engine_is_ready
}
