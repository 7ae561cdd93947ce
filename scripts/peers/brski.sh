# shellcheck shell=bash
# `discover` and `announce` on the hosts of a LAN. Source site.sh first.

need jq jq

# add_link_local_host HOST N: makes a host whose only address is fe80::N.
add_link_local_host() {
    add_host "$1" "$2"
    on "$1" ip link set eth0 addrgenmode none
    on "$1" ip address flush dev eth0
    on "$1" ip address add "fe80::$2/64" dev eth0
}

# found HOST FILTER FLAG...: runs `discover` on that host, and prints what the jq filter makes of its JSON.
found() {
    { on "$1" "$SRP_LOADGEN" discover --json - "${@:3}" 2>>"${work:?}/discover.log" || true; } | jq -r "$2"
}

# announce HOST FLAG...: starts `announce` on that host's eth0, and waits until its sockets are open.
# It sets announcer, and announcement to the file that will have its JSON.
announce() {
    local log
    log=$(mktemp "$work/announce.XXXX.log")
    announcement=${log%.log}.json
    start_on "$1" "$SRP_LOADGEN" announce --interface eth0 --json "$announcement" "${@:2}" >"$log" 2>&1
    # shellcheck disable=SC2034
    announcer=${started_pid:?}
    wait_until "announce ${*:2} has started" grep -q 'announced for' "$log"
}

# A jq filter for one line per responder, in sorted order: its port, rank and variations.
# shellcheck disable=SC2034
sockets='[.responders[] | "\(.port) \(.priority) \(.weight) \(.variations // .supports | join(" "))"] | sort[]'
