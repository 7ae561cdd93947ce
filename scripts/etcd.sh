# shellcheck shell=bash
# Members of etcd for the cluster's demo and checks. Source lib.sh first.
# ETCD names another build than Debian's, such as conda-forge's.

declare -A member_pid=() client_url=() peer_url=()

need_etcd() {
    [[ -n ${ETCD:-} ]] || need etcd etcd-server
    need jq jq
    ETCD=${ETCD:-etcd}
    echo "using $("$ETCD" --version | sed -n 1p)"
}

# The caller may replace this, to run a member on another host. It must set started_pid.
start_beside() {
    "${@:2}" &
    started_pid=$!
    children+=("$started_pid")
}

# start_member NAME FLAG...: starts one member, at the URLs in client_url and peer_url.
start_member() {
    local name all=()
    for name in "${!peer_url[@]}"; do
        all+=("$name=${peer_url[$name]}")
    done
    start_beside "$1" "$ETCD" --name "$1" --data-dir "${work:?}/$1-etcd" \
        --listen-client-urls "${client_url[$1]}" --advertise-client-urls "${client_url[$1]}" \
        --listen-peer-urls "${peer_url[$1]}" --initial-advertise-peer-urls "${peer_url[$1]}" \
        --initial-cluster "$(IFS=, && echo "${all[*]}")" "${@:2}" >"${work:?}/$1-etcd.log" 2>&1
    member_pid[$1]=$started_pid
}

wait_for_member() {
    wait_until "etcd serves on $1" grep -qs 'ready to serve client requests' "${work:?}/$1-etcd.log"
}

# place_on_loopback NAME...: chooses free ports for these members.
place_on_loopback() {
    need ss iproute2
    local name taken=()
    for name; do
        taken+=("$(free_port "${taken[@]}")")
        client_url[$name]=http://127.0.0.1:${taken[-1]}
        taken+=("$(free_port "${taken[@]}")")
        peer_url[$name]=http://127.0.0.1:${taken[-1]}
    done
}

# Sets `members` to the engine's flags for all members.
list_members() {
    local url
    members=()
    for url in "${client_url[@]}"; do
        members+=(--cluster "$url")
    done
}

# Reads the JSON of `srp-engine cluster status`, and prints the name of etcd's leader.
leader_in_status() {
    local name url
    url=$(jq --raw-output '.members[] | select(.leader).url')
    for name in "${!client_url[@]}"; do
        [[ ${client_url[$name]} != "$url" ]] || echo "$name"
    done
}

# kill_child PID: ends one of `children` with SIGKILL.
kill_child() {
    kill -KILL "$1"
    stop_child "$1" || true
} 2>/dev/null

kill_member() {
    kill_child "${member_pid[$1]}"
}
