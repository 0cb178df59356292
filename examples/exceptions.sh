#!/usr/bin/env bash
# Shows a narrowed reply, then each of the four kinds of reply with exception records.
# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"

start tree up "$repository/examples/exceptions.toml" --out tree

show lig 129.6.0.1 --resolver 127.40.5.1
show lig 129.6.0.1 --resolver 127.40.5.2
for eid in 129.6.112.1 129.6.0.1 10.1.0.1 10.2.0.1; do
  show trace "$eid" --config tree/excepting/config.toml
done
