# shellcheck shell=bash
# A browser for the checks of HTML pages. Source lib.sh first.

need chromium chromium

# browse FLAG... URL: runs Chromium without a window. The resolver rule keeps it off the network.
browse() {
    local sandbox=()
    # Chromium's sandbox does not start as root.
    ((EUID != 0)) || sandbox=(--no-sandbox)
    timeout 120 chromium --headless "${sandbox[@]}" --disable-gpu --hide-scrollbars --disable-quic \
        --disable-background-networking --disable-component-update --disable-sync --no-first-run --no-proxy-server \
        --host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' --user-data-dir="${work:?}/browser" \
        "$@" 2>>"${work:?}/browser.log"
}
