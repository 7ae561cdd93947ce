# shellcheck shell=bash
# Avahi on the hosts of a LAN, apart from any Avahi or D-Bus of the machine itself. Source lan.sh first.

# start_avahi HOST: starts an Avahi named HOST.local with an empty cache, and sets avahi_pid.
start_avahi() {
    need avahi-daemon avahi-daemon
    need avahi-browse avahi-utils
    need dbus-daemon dbus-daemon
    local dir=${work:?}/$1-avahi
    [[ -d $dir ]] || start_bus "$1"
    cat >"$dir/avahi-daemon.conf" <<END
[server]
host-name=$1
[wide-area]
enable-wide-area=no
END
    rm -f "$dir.log"
    # `ip netns exec` gives each command a mount namespace, so no other process sees these mounts.
    # shellcheck disable=SC2016
    start_on "$1" env "$(bus_of "$1")" sh -ec '
        mount --bind "$1" /etc/avahi
        mount -t tmpfs tmpfs /run
        exec avahi-daemon --no-drop-root --no-chroot --no-rlimits' sh "$dir" 2>"$dir.log"
    # shellcheck disable=SC2034
    avahi_pid=${started_pid:?}
    wait_until "Avahi has started on $1" grep -qs 'Server startup complete' "$dir.log"
}

start_bus() {
    local dir=$work/$1-avahi
    mkdir "$dir"
    cat >"$dir/bus.conf" <<END
<busconfig>
  <listen>unix:path=$dir/bus</listen>
  <policy context="default">
    <allow own="*"/> <allow send_destination="*"/> <allow receive_sender="*"/>
  </policy>
</busconfig>
END
    start_on "$1" dbus-daemon --nofork --config-file "$dir/bus.conf" 2>"$work/$1-bus.log"
    wait_until "D-Bus listens on $1" test -S "$dir/bus"
}

bus_of() {
    echo "DBUS_SYSTEM_BUS_ADDRESS=unix:path=$work/$1-avahi/bus"
}

# avahi HOST TOOL ARGUMENT...: runs avahi-TOOL with that host's Avahi.
avahi() {
    on "$1" env "$(bus_of "$1")" timeout 20 "avahi-$2" "${@:3}"
}

# avahi_publish HOST ARGUMENT...: starts avahi-publish, and waits until its name is established.
# It sets published_name, which differs from the name that was asked for after a conflict.
avahi_publish() {
    local log
    log=$(mktemp "$work/publish.XXXX.log")
    start_on "$1" env "$(bus_of "$1")" avahi-publish "${@:2}" 2>"$log"
    wait_until "Avahi has published ${*:2}" grep -q '^Established' "$log"
    # shellcheck disable=SC2034
    published_name=$(sed -n "s/^Established under name '\(.*\)'/\1/p" "$log")
}

# avahi_instances HOST TYPE: prints "IPv4 LABEL" or "IPv6 LABEL" for each instance, by how it was heard.
avahi_instances() {
    avahi "$1" browse --parsable --terminate --no-db-lookup "$2" |
        awk -F';' '$1 == "+" && $2 != "lo" { print $3, $4 }' | sort -u
}

# avahi_services HOST TYPE: prints the label, host, port and TXT strings of each instance that resolves.
avahi_services() {
    avahi "$1" browse --parsable --terminate --no-db-lookup --resolve "$2" 2>/dev/null |
        awk -F';' '$1 == "=" { print $4, $7, $9, $10 }' | sort -u
}

# avahi_address HOST -4|-6 NAME: prints the name's address, or nothing after 5 s.
avahi_address() {
    avahi "$1" resolve --name "$2" "$3" 2>/dev/null | cut -f2
}
