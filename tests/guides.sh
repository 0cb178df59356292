#!/bin/bash
# Usage: tests/guides.sh BINARY [-v]
# Runs the commands of the guides, and checks the manual's other commands and its links, also in
# the Debian package. -v shows each command's output. Needs python3, iproute2, curl and dpkg-dev,
# and root or user namespaces.
set -euo pipefail
binary=$(realpath "${1:?usage: tests/guides.sh BINARY [-v]}")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The guides' addresses exist only in these namespaces, and every process ends with them.
isolate=(unshare --net --mount --pid --fork --kill-child --mount-proc)
((EUID == 0)) || isolate+=(--map-root-user)
timeout --foreground --signal KILL 300 "${isolate[@]}" \
    python3 -B "$(dirname "$0")/guides/main.py" "$binary" "$work" "${@:2}"
