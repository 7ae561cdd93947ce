# shellcheck shell=bash
# What `scripts/demo --cluster` does once the programs are built. Source lib.sh first.
# shellcheck source=scripts/etcd.sh
source "$(dirname "${BASH_SOURCE[0]}")/etcd.sh"

# demo_cluster FLAG...: the flags go to `srp-loadgen storm`.
demo_cluster() {
    local name leader storm servers=()
    local -A pid=()
    echo "== Starting three members of etcd and three engines"
    need_etcd
    place_on_loopback one two three
    list_members
    for name in one two three; do start_member $name; done
    for name in one two three; do wait_for_member $name; done
    for name in one two three; do
        engine_state=${work:?}/$name-state start_engine "${members[@]}" --node $name --cluster-compact --shards 1
        pid[$name]=${engine_pid:?}
        servers+=(--server "$(engine_address listen)")
    done
    leader=$("$SRP_ENGINE" cluster status "${members[@]}" --json | leader_in_status)

    echo "== Registering the devices and cutting their power"
    "$SRP_LOADGEN" storm "${servers[@]}" "$@" 2> >(tee "$work/storm.log" >&2) &
    storm=$!
    children+=("$storm")
    # The fleet has registered once its first phase has been reported.
    until grep -qs ' accepted in ' "$work/storm.log" || ! kill -0 "$storm" 2>/dev/null; do sleep 0.02; done
    echo "== Killing etcd's leader and the engine beside it, $leader, in the storm"
    kill_member "$leader"
    kill_child "${pid[$leader]}"
    wait "$storm"

    echo "== The cluster's view"
    "$SRP_ENGINE" cluster status "${members[@]}"
}
