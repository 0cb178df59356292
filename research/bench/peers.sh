#!/bin/bash
# Sets lisp-tree against NSD, Knot and kzonesign, on the zones of one routing table.
#
#   research/bench/peers.sh TABLE [--registry FILE]... [-- OPTIONS FOR lisp-tree bench]
#
# It needs Debian's nsd, knot and knot-dnsutils, but not root. LISP_TREE names the command, and
# ALGORITHM is ed25519 or ecdsa-p256. The signers' times go to standard error.
set -euo pipefail
PATH=$PATH:/usr/sbin
lisp_tree=${LISP_TREE:-$(dirname "$0")/../../target/release/lisp-tree}
algorithm=${ALGORITHM:-ed25519}
subnet=127.250
[[ " $* " != *" --non-loopback "* ]] || subnet=198.18
nsd_address=$subnet.251.1 knot_address=$subnet.251.2 port=10053

fail() {
    echo "error: $*" >&2
    exit 1
}

for tool in "$lisp_tree" nsd knotd keymgr kzonesign kdig; do
    command -v "$tool" >/dev/null || fail "$tool is missing; build or install it"
done
plan_arguments=()
while (($# > 0)) && [[ $1 != -- ]]; do
    plan_arguments+=("$1")
    shift
done
((${#plan_arguments[@]} > 0)) || fail "usage: $0 TABLE [--registry FILE]... [-- BENCH OPTIONS]"
(($# == 0)) || shift

work=$(mktemp -d) servers=()
clean_up() {
    ((${#servers[@]} == 0)) || kill "${servers[@]}" 2>/dev/null || true
    wait
    rm -rf "$work"
}
trap clean_up EXIT

timed() {
    local TIMEFORMAT="$1: %1U s user, %1S s kernel, %1R s in all"
    shift
    time "$@" >/dev/null
}

# The names of the zones whose files are in a folder.
zones_in() {
    basename -s .zone "$1"/*.zone
}

# Knot's settings: the zone files' folder, a folder for its state, and up to two further lines.
knot_config() {
    local folder=$1 state=$2
    mkdir "$state"
    cat <<EOF
server:
  rundir: "$state"
  listen: $knot_address@$port
  udp-workers: 1
  tcp-workers: 1
log:
  - target: stderr
    any: error
database:
  storage: "$state"
policy:
  - id: like-ours
    manual: on
    algorithm: ${algorithm/ecdsa-p256/ecdsap256sha256}
    single-type-signing: on
    signing-threads: $(nproc)
template:
  - id: default
    storage: "$folder"
    journal-content: none
    zonefile-sync: -1
    ${3:-}
    ${4:-}
zone:
EOF
    zones_in "$folder" | sed 's/^/  - domain: /'
}

nsd_config() {
    cat <<EOF
server:
  ip-address: $nsd_address@$port
  server-count: 1
  minimal-responses: yes
  rrl-ratelimit: 0
  username: ""
  zonesdir: "$1"
  database: ""
  pidfile: ""
  zonelistfile: "$work/nsd.list"
  xfrdfile: ""
  xfrdir: "$work"
remote-control:
  control-enable: no
EOF
    zones_in "$1" | sed 's/.*/zone:\n  name: &\n  zonefile: &.zone/'
}

sign_with_knot() {
    local zone
    for zone in $(zones_in "$work/unsigned"); do
        kzonesign -c "$work/signer.conf" -o "$work/signed" "$zone"
    done
}

# zonegen also reads the plan, derives the records and writes every node's config.
# kzonesign gets the same records without signatures, and keys made beforehand.
compare_signers() {
    local file zone
    timed "zonegen --sign" "$lisp_tree" zonegen "$work/plan.toml" --out "$work/tree" --sign \
        --algorithm "$algorithm"
    mkdir "$work/unsigned" "$work/signed"
    for file in "$work"/tree/*/zones/*.zone; do
        awk '$4 !~ /^(RRSIG|NSEC|DNSKEY)$/' "$file" >"$work/unsigned/${file##*/}"
    done
    knot_config "$work/unsigned" "$work/signer" "dnssec-signing: on" "dnssec-policy: like-ours" \
        >"$work/signer.conf"
    for zone in $(zones_in "$work/unsigned"); do
        keymgr -c "$work/signer.conf" "$zone" generate ksk=yes zsk=yes >/dev/null
    done
    timed kzonesign sign_with_knot
    echo "signatures: $(count_signatures "$work"/tree/*/zones) by zonegen," \
        "$(count_signatures "$work/signed") by kzonesign" >&2
}

count_signatures() {
    find "$@" -type f -exec cat {} + | awk '$3 == "RRSIG" || $4 == "RRSIG" { n++ } END { print n }'
}

await_zones() {
    local address=$1 zone deadline=$((SECONDS + 600))
    for zone in $(zones_in "$2"); do
        until [[ $(kdig "@$address" -p $port +short +timeout=1 +retry=0 SOA "$zone" 2>&1) == ns1.* ]]; do
            kill -0 "${servers[@]}" || fail "a server has stopped: $(cat "$work"/*.log)"
            ((SECONDS < deadline)) || fail "$address does not serve $zone"
            sleep 0.5
        done
    done
}

compare_servers() {
    local zones
    zones=$(du -sb "$work"/tree/*/zones | sort -n | tail -1 | cut -f2)
    nsd_config "$zones" >"$work/nsd.conf"
    knot_config "$zones" "$work/knot" >"$work/knot.conf"
    nsd -d -c "$work/nsd.conf" >"$work/nsd.log" 2>&1 &
    servers+=($!)
    knotd -c "$work/knot.conf" >"$work/knot.log" 2>&1 &
    servers+=($!)
    await_zones $nsd_address "$zones"
    await_zones $knot_address "$zones"
    "$lisp_tree" bench lts --zones "$zones" --peer "NSD=$nsd_address:$port,${servers[0]}" \
        --peer "Knot=$knot_address:$port,${servers[1]}" "$@"
}

"$lisp_tree" plan "${plan_arguments[@]}" >"$work/plan.toml"
compare_signers
compare_servers "$@"
