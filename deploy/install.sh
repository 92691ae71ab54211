#!/bin/sh
# Installs or upgrades the Foreshock agent from a folder of wheels, with no network.
#
#   sudo deploy/install.sh WHEELS
#
# PYTHON   the interpreter to build on (default: python3)
# DESTDIR  put the files under this folder instead of /, and leave accounts and services alone
set -eu
umask 022

here=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-python3}
root=${DESTDIR:+$(realpath -m "$DESTDIR")}
home=$root/opt/foreshock
config=$root/etc/foreshock/agent.yaml
unit=$root/etc/systemd/system/foreshock-agent.service
if [ -z "$root" ]; then systemctl=${SYSTEMCTL:-systemctl}; else systemctl=${SYSTEMCTL:-true}; fi

fail() {
    echo "Error: $*" >&2
    exit 2
}

check_machine() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "$python is not Python 3.11 or newer. Name another with PYTHON=/usr/bin/python3.12."
    [ -z "$root" ] || return 0
    [ "$(id -u)" = 0 ] || fail "Run this as root."
    case $("$python" -c 'import os, sys; print(os.path.realpath(sys.executable))') in
    /root/* | /home/*) fail "$python is in a home folder, which the service cannot see. Set PYTHON to the system's." ;;
    esac
}

# Each release has its own environment, so the running one is untouched until the new one works.
build_release() {
    pip_wheel=$(find "$wheels/" -maxdepth 1 -name 'pip-*.whl' | head -n 1)
    if [ -n "$pip_wheel" ]; then
        # Debian's Python comes without pip, and this PC cannot fetch it.
        "$python" -m venv --without-pip "$release" && install_with "$pip_wheel/pip"
    else
        "$python" -m venv "$release" && install_with -mpip
    fi
}

install_with() {
    PIP_CONFIG_FILE=/dev/null "$release/bin/python" -I "$1" --isolated --disable-pip-version-check \
        install --quiet --no-cache-dir --no-index --only-binary :all: --find-links "$wheels" foreshock
}

release_runs() {
    "$release/bin/python" -I -c 'import numba, onnxruntime' && "$release/bin/foreshock-agent" --help >/dev/null
}

# As the service's user and into its cache, so that no machine goes unwatched while the new release compiles.
compile_kernels() {
    echo "Compiling for this processor, which takes up to a minute ..." >&2
    install -d -o foreshock -g foreshock /var/cache/foreshock
    NUMBA_CACHE_DIR=/var/cache/foreshock setpriv --reuid foreshock --regid foreshock --clear-groups \
        "$release/bin/python" -I -m foreshock_agent.cli.precompile
}

activate() {
    install -D -m 644 "$1/foreshock-agent.service" "$unit"
    ln -sfn "$1" "$home/next"
    mv -T "$home/next" "$home/current"
    "$systemctl" daemon-reload
}

[ $# = 1 ] || fail "Usage: $0 WHEELS"
[ -d "$1" ] || fail "$1 is not a folder."
wheels=$(cd "$1" && pwd)
ls "$wheels"/foreshock-*.whl >/dev/null 2>&1 || fail "$wheels holds no foreshock wheel."
check_machine

mkdir -p "$home/releases"
exec 9>"$home/install.lock"
flock -n 9 || fail "Another install is running."
previous=$(readlink "$home/current" || true)
release=$(mktemp -d "$home/releases/$(date -u +%Y%m%d-%H%M%S)-XXXX")
trap '[ "$(readlink "$home/current")" = "$release" ] || rm -rf "$release"' EXIT
trap 'exit 130' HUP INT TERM
chmod 755 "$release"

build_release || fail "The wheels in $wheels do not install (see above). Nothing was changed."
release_runs || fail "The new release does not run (see above). Nothing was changed."
install -m 644 "$here/foreshock-agent.service" "$release/"

[ -n "$root" ] || systemd-sysusers --inline 'u foreshock - "Foreshock agent" /var/lib/foreshock'
# The wheels may be of an earlier release, which compiles when it starts.
if [ -z "$root" ] && ls "$release"/lib/*/site-packages/foreshock_agent/cli/precompile.py >/dev/null 2>&1; then
    compile_kernels || fail "The new release does not compile (see above). Nothing was changed."
fi
mkdir -p "$root/etc/foreshock/bundles"
[ -e "$config" ] || install -m 644 "$here/agent.yaml" "$config"
activate "$release"

# With Type=notify, a restart succeeds only once the agent has loaded its settings and bundles.
if [ -n "$previous" ] && "$systemctl" is-active --quiet foreshock-agent && ! "$systemctl" restart foreshock-agent; then
    activate "$previous"
    "$systemctl" restart foreshock-agent ||
        fail "Neither the new release nor the old one starts. See: journalctl -u foreshock-agent"
    fail "The new release did not start, so the old one is running again. See: journalctl -u foreshock-agent"
fi

for old in "$home"/releases/*; do
    [ "$old" = "$release" ] || [ "$old" = "$previous" ] || rm -rf "$old"
done
echo "Installed $release"
[ -n "$previous" ] || echo "Next: edit $config, then run: systemctl enable --now foreshock-agent"
