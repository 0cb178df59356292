#!/bin/bash
# Usage: tests/released/write.sh RELEASED_BINARY FOLDER
# Has a release write FOLDER/tree from FOLDER/plan.toml, and fill its store, for tests/files.rs.
set -euo pipefail
binary=$(realpath "${1:?usage: tests/released/write.sh RELEASED_BINARY FOLDER}")
cd "${2:?usage: tests/released/write.sh RELEASED_BINARY FOLDER}"
work=$(mktemp -d)
trap 'jobs -p | xargs -r kill; rm -rf "$work"' EXIT

# Runs a command until its output has the text $1, for 30 s at most.
await() {
    for _ in {1..150}; do
        [[ $("${@:2}" 2>&1) != *"$1"* ]] || return 0
        sleep 0.2
    done
    echo "no \"$1\" from: ${*:2}" >&2
    return 1
}

"$binary" zonegen plan.toml --out tree --sign
"$binary" up tree >"$work/tree.out" &
tree=$!
await ready cat "$work/tree.out"

cat >"$work/viewer.toml" <<END
name = "viewer"
addresses = ["127.62.7.1"]
key = "viewers-example-key"
[[register]]
map_servers = ["127.62.4.1"]
groups = ["(192.0.2.1,233.252.0.1)"]
END
"$binary" etr --config "$work/viewer.toml" &
viewer=$!
await 127.62.7.1 "$binary" lig '(192.0.2.1,233.252.0.1)' --resolver 127.62.5.1 --tries 1

# An ETR that is stopped in good order leaves its groups.
kill -KILL "$viewer"
kill "$tree"
wait "$tree"

# Without ETRs, whatever the test finds registered has come from the store.
rm -r tree/office tree/branch
gzip -9n tree/ms/registrations.redb
