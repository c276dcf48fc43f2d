# shellcheck shell=bash
# What the scripts that install things share.

say() { echo "ci/${0##*/}: $*"; }
die() { say "$*" >&2; exit 1; }
have() { command -v "$1" >/dev/null; }

install_packages() {
    local as_root=()
    (($#)) || return 0
    have apt-get || die "there is no apt-get: install your system's equivalent of $*, then run this again"
    if ((EUID != 0)); then
        have sudo || die "there is no sudo: as root, run apt-get install $*, then run this again"
        as_root=(sudo)
    fi
    say "installing $* with ${as_root[*]:+sudo }apt-get"
    "${as_root[@]}" apt-get update
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "$@"
}

has_target() { compgen -G "$(rustc --print target-libdir --target "$1")/libcore-*" >/dev/null; }
install_target() { has_target "$1" || rustup target add "$1"; }

# The systems, beside this one, for which ci/test checks the code.
# shellcheck disable=SC2034
other_systems=(x86_64-pc-windows-gnu aarch64-apple-darwin)
