#!/usr/bin/env bash
# Runs one branch of the example tree with a process for each node, and takes a root replica away.
# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"

example_plan >plan.toml
show zonegen plan.toml --out tree --sign
echo
start root-1 lts-server --config tree/root/config.toml --listen 127.40.1.1
start root-2 lts-server --config tree/root/config.toml --listen 127.40.1.2
start rer lts-server --config tree/rer-west/config.toml
start map-server map-server --config tree/ms-west/config.toml
start etr etr --config tree/university/config.toml
start resolver map-resolver --config tree/iterative/config.toml

show lig 198.51.100.1 --resolver 127.40.5.1

printf '\nThe first root replica stops.\n'
kill "${pid[root-1]}"
show trace 198.51.100.1 --config tree/iterative/config.toml
