# shellcheck shell=bash
# What the example scripts share. They work in a temporary folder, and stop what they started.
set -euo pipefail

repository=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
if [ -z "${LISP_TREE:-}" ]; then
  cargo build --release --manifest-path "$repository/Cargo.toml"
  LISP_TREE=${CARGO_TARGET_DIR:-$repository/target}/release/lisp-tree
fi
LISP_TREE=$(realpath "$LISP_TREE")
work=$(mktemp -d)
cd "$work"
declare -A pid
# Stands before each command that `start` and `show` run, such as `ip netns exec NAME`.
on=()

finish() {
  kill "${pid[@]}" 2>/dev/null || true
  wait
  rm -rf "$work"
}
trap finish EXIT

# The example plan, moved to 127.40.x.y to be out of the way of `lisp-tree up zones`.
example_plan() {
  sed 's/127\.0\./127.40./g' "$repository/zones/plan.toml"
}

# show ARGUMENTS: prints a lisp-tree command and runs it.
show() {
  printf '\n$ lisp-tree %s\n' "$*"
  "${on[@]}" "$LISP_TREE" "$@"
}

# await NAME TEXT [COUNT]: waits until NAME has printed or logged TEXT, COUNT times.
await() {
  for _ in $(seq 1200); do
    [ "$(grep -c -F -- "$2" "$1.log")" -lt "${3:-1}" ] || return 0
    kill -0 "${pid[$1]}" 2>/dev/null || break
    sleep 0.05
  done
  cat "$1.log" >&2
  return 1
}

# launch NAME ARGUMENTS: runs a lisp-tree command in the background, with its output in NAME.log.
launch() {
  printf '$ lisp-tree %s &\n' "${*:2}"
  : >"$1.log"
  "${on[@]}" "$LISP_TREE" "${@:2}" >>"$1.log" 2>&1 &
  pid[$1]=$!
}

# start NAME ARGUMENTS: launches a node, and waits until it serves.
start() {
  launch "$@"
  await "$1" ready
}

# reload NAME: has a node read its files again.
reload() {
  local before
  before=$(grep -c reloaded "$1.log" || true)
  printf '\n$ kill -HUP %s\n' "$1"
  kill -HUP "${pid[$1]}"
  await "$1" reloaded $((before + 1))
}
