#!/bin/sh
# Boots Debian in a container with no network, and tries the agent there under a live systemd: see in_container.py.
#
#   sudo tests/systemd/run.sh FOLDER
#
# It needs Debian's debootstrap and systemd-container. FOLDER keeps the Debian system from one run to the next.
# PYTHON  builds the wheels, and must be 3.11 like the container's (default: python3)
set -eu

[ $# = 1 ] || { echo "Usage: $0 FOLDER" >&2; exit 2; }
project=$(cd "$(dirname "$0")/../.." && pwd)
folder=$(realpath -m "$1")
mkdir -p "$folder"
machine=$(mktemp -d "$folder/machine-XXXX")
trap 'rm -rf --one-file-system "$machine"' EXIT

if [ ! -d "$folder/debian" ]; then
    packages=systemd,systemd-sysv,dbus,python3,python3-venv,mosquitto,mosquitto-clients
    debootstrap --variant=minbase --include=$packages bookworm "$machine/debian" >&2
    mv "$machine/debian" "$folder/debian"
fi
cp -a "$folder/debian/." "$machine"

trial=$machine/srv/trial
"${PYTHON:-python3}" -m pip wheel --quiet --constraint "$project/constraints.txt" --wheel-dir "$trial/wheels" "$project" pip
cp -r "$project/deploy" "$project/tests/fixtures/bundle-v2" "$project/tests/systemd/in_container.py" "$trial"
cat >"$machine/etc/systemd/system/trial.service" <<UNIT
[Unit]
Requires=multi-user.target
After=multi-user.target
SuccessAction=poweroff
FailureAction=poweroff

[Service]
Type=oneshot
WorkingDirectory=/srv/trial
ExecStart=/usr/bin/python3 -u in_container.py
StandardOutput=append:/srv/trial/result
TimeoutStartSec=30min
UNIT

systemd-nspawn --quiet --directory "$machine" --private-network --register=no --keep-unit --console=passive \
    --boot -- systemd.unit=trial.service >"$folder/boot.log"
cat "$trial/result"
grep -q '^All passed' "$trial/result"
