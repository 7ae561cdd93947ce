# shellcheck shell=bash
# Installs pinned Python and npm packages into a cache outside the checkout. Source lib.sh first.

peers=${root:?}/scripts/peers

# install_once NAME LIST INSTALLER: sets `installed` to the cache's directory for this version of the
# file LIST. If that is not complete, `INSTALLER LIST` first runs in it.
install_once() {
    installed=${XDG_CACHE_HOME:-$HOME/.cache}/srp-engine/$1-$(sha256sum <"$2" | cut -c-16)
    mkdir -p "${installed%/*}"
    (
        flock 9
        [[ ! -e $installed/complete ]] || exit 0
        echo "installing ${2#"$root"/} into $installed" >&2
        rm -rf "$installed"
        mkdir "$installed"
        cd "$installed" || exit
        "$3" "$2" >install.log 2>&1 || die "cannot install $2: $(tail install.log)"
        touch complete
    ) 9>"$installed.lock"
}

install_with_pip() {
    python3 -m venv . && bin/pip install --disable-pip-version-check --requirement "$1"
}

install_with_npm() {
    cp "$1" "${1%/*}/package.json" . && npm ci --ignore-scripts --no-audit --no-fund --no-update-notifier
}

# need_python_packages LIST: installs that file of scripts/peers, and sets python_bin to its programs' directory.
need_python_packages() {
    need python3 python3
    # Debian packages this module apart from Python, and with no command that `need` could look for.
    python3 -c 'import ensurepip' 2>/dev/null || need ensurepip python3-venv
    install_once "$(python3 -c 'import sys; print(sys.implementation.cache_tag)')" "$peers/$1" install_with_pip
    # shellcheck disable=SC2034
    python_bin=$installed/bin
}

# Copies scripts/peers/matter to `$work/matter`, with its packages. Node looks for them only beside a program.
need_matter_programs() {
    need node nodejs
    need npm npm
    install_once "node-$(node --version)" "$peers/matter/package-lock.json" install_with_npm
    cp -r "$peers/matter" "${work:?}"
    ln -s "$installed/node_modules" "$work/matter"
}
