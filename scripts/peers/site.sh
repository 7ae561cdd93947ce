# shellcheck shell=bash
# What the checks on a LAN share. Sourcing this file makes the LAN, with no hosts yet.
# shellcheck source=scripts/lan.sh
source "$(dirname "${BASH_SOURCE[0]}")/../lan.sh"
# shellcheck source=scripts/peers/packages.sh
source "$root/scripts/peers/packages.sh"

# shellcheck disable=SC2034
zone=default.service.arpa
export LC_ALL=C.UTF-8

make_lan
need dig bind9-dnsutils

show_logs() {
    find "$work" -maxdepth 1 -name '*.log' -size +0 -exec tail --verbose --lines 15 {} + >&2
}
trap '(($? == 0)) || show_logs || true; remove_lan' EXIT

# eventually WHAT WANTED COMMAND...: repeats COMMAND until it prints WANTED, and ends the script after 30 s.
eventually() {
    local found deadline=$((SECONDS + 30))
    while found=$("${@:3}") || true; [[ $found != "$2" ]] && ((SECONDS < deadline)); do
        sleep 0.1
    done
    expect "$1" "$2" "$found"
}

# serve HOST FLAG...: starts the engine on port 53 of that host.
serve() {
    start_engine_on "$1" --listen '[::]:53' "${@:2}"
}

# register HOST NAME FLAG...: registers the host NAME with the engine on HOST. NAME always has the same key.
register() {
    on "$1" "$SRP_LOADGEN" register --server '[::1]:53' --key "$work/$2.pem" --host "$2" "${@:3}" \
        >"$work/register.log" 2>&1
}

# ask HOST SERVER DIG_ARGUMENT...: sends one query from that host, and waits longer than a discovery proxy may take.
ask() {
    on "$1" dig -r "@$2" +time=10 +tries=1 "${@:3}"
}

# rcode HOST SERVER DIG_ARGUMENT...: like `ask`, and prints only the response code.
rcode() {
    ask "$@" | grep -oP 'status: \K[A-Z]+'
}
