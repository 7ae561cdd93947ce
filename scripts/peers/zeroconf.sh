# shellcheck shell=bash
# python-zeroconf on the hosts of a LAN. Source lan.sh and packages.sh first.

need_python_packages requirements.txt
zeroconf_client=("${python_bin:?}/python" "${peers:?}/zeroconf_client.py")

# zeroconf_resolve HOST IPv4|IPv6 INSTANCE [--multicast]: prints the instance's host, port, addresses
# and TXT strings, or "none". It starts with an empty cache, so it has to ask.
zeroconf_resolve() {
    on "$1" "${zeroconf_client[@]}" "$2" resolve "${@:3}"
}

# zeroconf_watch HOST IPv4|IPv6 TYPE FILE: starts a browser. Each line of FILE lists the instances
# that it saw at one time, or is "none".
zeroconf_watch() {
    start_on "$1" "${zeroconf_client[@]}" "$2" watch "$3" >"$4"
    wait_until "python-zeroconf browses" test -s "$4"
}
