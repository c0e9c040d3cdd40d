# shellcheck shell=bash
# Set-up shared by the other scripts, for Debian 12 with Rust. Source it.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

fail() {
    echo "error: $*" >&2
    exit 1
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        fail "\`$1\` needs root and sudo is not installed; run this script as root"
    fi
}

is_installed() {
    [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

# Installs the packages that are missing. They are wanted for their programs, so no service of
# theirs is started, now or at boot.
install_packages() (
    command -v apt-get >/dev/null || {
        echo "This is not Debian, so make sure that you have the like of: $*" >&2
        return
    }
    missing=()
    for package; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing ${missing[*]}" >&2

    units() { find /etc/systemd/system -path '*.wants/*.service' 2>/dev/null | sort; }
    enabled=$(units)
    policy=/usr/sbin/policy-rc.d
    if [[ ! -e $policy ]]; then
        as_root install -m 755 /dev/stdin "$policy" <<<$'#!/bin/sh\nexit 101'
        trap 'as_root rm -f "$policy"' EXIT
    fi
    apt=(env DEBIAN_FRONTEND=noninteractive apt-get --quiet --yes -o DPkg::Lock::Timeout=300)
    as_root "${apt[@]}" update
    as_root "${apt[@]}" install --no-install-recommends --no-remove "${missing[@]}"
    comm -13 <(echo "$enabled") <(units) | while read -r link; do
        as_root rm -- "$link"
    done
)

# Installs what building Swerve and running its demo need, and any further packages named.
set_up() {
    PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
    command -v cargo >/dev/null || fail "cargo is not on the PATH; install Rust from https://rustup.rs"
    install_packages build-essential pkgconf libclang-dev libdpdk-dev iproute2 iputils-ping "$@"
}

# As set_up, with the programs that the end-to-end tests run.
set_up_tests() {
    set_up curl dnsmasq-base dpdk-dev ethtool keepalived lldpd openssl openvswitch-switch-dpdk \
        prometheus python3-os-ken strace tcpdump tmux tshark isc-dhcp-client udhcpc util-linux "$@"
}
