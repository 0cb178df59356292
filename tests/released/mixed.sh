#!/bin/bash
# Usage: tests/released/mixed.sh RELEASED_BINARY TODAYS_BINARY
# Runs zones/plan.toml, signed, on 127.63.x.y with each mix of the two releases' LTSs, Map-Servers
# and resolvers, and with ETRs of both. Every look-up must give the right records in both modes.
set -euo pipefail
usage='usage: tests/released/mixed.sh RELEASED_BINARY TODAYS_BINARY'
declare -A binary
binary[old]=$(realpath "${1:?$usage}")
binary[new]=$(realpath "${2:?$usage}")
plan=$(realpath "$(dirname "$0")/../../zones/plan.toml")
work=$(mktemp -d)
running=()
failures=0

stop_all() {
    ((${#running[@]} > 0)) || return 0
    kill "${running[@]}" 2>/dev/null || true
    wait "${running[@]}" || true
    running=()
}
trap 'stop_all; rm -rf "$work"' EXIT

# Runs a command until its output has the text $1, for 30 s at most.
await() {
    for _ in {1..600}; do
        [[ $("${@:2}" 2>&1) != *"$1"* ]] || return 0
        sleep 0.05
    done
    echo "no \"$1\" from: ${*:2}" >&2
    "${@:2}" >&2
    return 1
}

# start RELEASE COMMAND NODE...: each node runs from the files that its own release has written.
start() {
    local node
    for node in "${@:3}"; do
        timeout --kill-after 5 300 "${binary[$1]}" "$2" --config "$work/$1/$node/config.toml" \
            >"$work/$node.log" 2>&1 &
        running+=($!)
    done
    for node in "${@:3}"; do
        await ready cat "$work/$node.log"
    done
}

# The records of a reply on one line: each prefix, with its action if it has one and its locators.
look_up() {
    "${binary[new]}" lig "$2" --resolver "$1" --json |
        sed -nE '/"no-action"/d; s/^ *"(prefix|action|address)": "(.*)",?$/\2/p' | paste -sd ' '
}

# expect EID RECORDS: asks both resolvers twice, since a warm cache takes another path.
expect() {
    local resolver got
    for resolver in 127.63.5.1 127.63.5.1 127.63.5.2 127.63.5.2; do
        got=$(look_up "$resolver" "$1" 2>&1) || true
        if [[ $got != "$2" ]]; then
            echo "  $1 at $resolver: expected \"$2\", got \"$got\""
            failures=$((failures + 1))
        fi
    done
}

# run_mix LTS MAP_SERVER RESOLVER ETR OTHER_ETR: each is `old` or `new`.
run_mix() {
    echo "LTS $1, Map-Server $2, resolver $3, ETRs $4 and $5"
    rm -f "$work"/*/*/*.redb
    start "$1" lts-server root rer-east rer-west ler
    start "$2" map-server ms-east ms-west ms-tenants
    start "$3" map-resolver iterative recursive
    # An ETR is ready once it has registered.
    start "$4" etr office institute
    start "$5" etr university tenant

    expect 192.0.2.1 '192.0.2.0/25 127.63.6.1 127.63.6.2'
    expect 2001:db8:1::1 '2001:db8:1::/48 127.63.6.1 127.63.6.2'
    expect 198.51.100.193 '198.51.100.192/28 127.63.6.4'
    # A cover is given whole only if the Map-Server lists its hole and the resolver looks that up.
    if [[ $2 == new && $3 == new ]]; then
        expect 198.51.100.1 '198.51.100.0/24 127.63.6.3 198.51.100.192/28 127.63.6.4'
    else
        expect 198.51.100.1 '198.51.100.0/25 127.63.6.3'
    fi
    expect '[7]10.1.0.1' '[7]10.1.0.0/16 127.63.6.5'
    expect 203.0.113.1 '203.0.113.0/26 natively-forward'
    expect 192.0.2.200 '192.0.2.128/25 natively-forward'
    stop_all
}

# Today's zonegen runs over a copy of the released one's folder, as in an upgrade. So both folders
# have the same keys.
cd "$work"
sed 's/127\.0\./127.63./g' "$plan" >plan.toml
"${binary[old]}" zonegen plan.toml --out old --sign >/dev/null
cp -a old new
"${binary[new]}" zonegen plan.toml --out new --sign >/dev/null
# With this, a reply shows that the chain of signatures has held.
sed -i '/^mode = /a require_signed = true' {old,new}/{iterative,recursive}/config.toml

# An ETR never talks to an LTS. So it can follow the LTS's release, and still meet every pair of
# Map-Server and resolver in both of its own.
declare -A other=([old]=new [new]=old)
for lts in old new; do
    for map_server in old new; do
        for resolver in old new; do
            run_mix "$lts" "$map_server" "$resolver" "$lts" "${other[$lts]}"
        done
    done
done
echo "$failures look-ups were wrong."
((failures == 0))
