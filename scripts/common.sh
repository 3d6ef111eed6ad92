# Sourced by the other scripts.

has() { command -v "$1" >/dev/null; }

can_be_root() { [ "$(id -u)" = 0 ] || sudo -n true 2>/dev/null; }

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo -n "$@"; fi; }

stop() {
    printf '%s\n' "$@" >&2
    exit 1
}

# Installs Debian packages, or stops with the command that would.
install_packages() {
    [ $# -gt 0 ] || return 0
    has apt-get || stop "Install your system's equivalent of these Debian packages, then try again: $*"
    can_be_root || stop "Some packages are missing. Run this, then try again:" \
        "    sudo apt-get update && sudo apt-get install -y $*"
    echo "Installing $*" >&2
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# Takes COMMAND=PACKAGE pairs, and installs the package of each command that is missing.
need() {
    local pair missing=()
    for pair; do has "${pair%=*}" || missing+=("${pair#*=}"); done
    install_packages ${missing[@]+"${missing[@]}"}
}

step() { printf '\n== %s (at %d:%02d)\n' "$1" $((SECONDS / 60)) $((SECONDS % 60)); }

# With the examples, the dependencies have the features that tests and benchmarks give them, so all share one build.
build_release() { cargo build --locked --release --workspace --bins --examples; }

# Makes a file be read from the disk again, as after a boot. Linux keeps what the linker has just written in large
# pieces and maps them whole, which counts up to 5 MB of unused code as the server's memory.
uncache() { sync "$1" && dd if="$1" iflag=nocache count=0 status=none; }

# Debian has no Traefik, so it comes from conda-forge. Only CI and `make stress` insist on it.
set_up_traefik() {
    local folder=${CARGO_TARGET_DIR:-$PWD/target}/traefik
    [[ $folder = /* ]] || folder=$PWD/$folder
    export PATH="$PATH:$folder/bin"
    if ! has traefik && has micromamba; then
        echo "Installing traefik" >&2
        micromamba create --yes --quiet --prefix "$folder" --override-channels --channel conda-forge 'traefik>=3.7' >/dev/null || true
    fi
    if has traefik; then return; fi
    [ -z "${CI:-}${STRESS:-}" ] || stop "Traefik is missing. Put it, or a micromamba that reaches conda-forge, on the PATH, then try again."
    echo "Traefik is missing, so its proxy test is left out. Put it or micromamba on the PATH to run that too." >&2
}

# What the browser tests start.
set_up_tests() {
    need node=nodejs npm=npm oathtool=oathtool zbarimg=zbar-tools openssl=openssl faketime=faketime "${CHROMIUM:-chromium}=chromium"
    need /usr/sbin/nginx=nginx caddy=caddy /usr/sbin/apache2=apache2-bin pebble=pebble /usr/bin/time=time pgrep=procps
    [ -e /usr/lib/apache2/modules/mod_auth_openidc.so ] || install_packages libapache2-mod-auth-openidc
    set_up_traefik
    (cd end2end && npm ci --no-audit --no-fund)
    scripts/with-postgres true
}
