#!/usr/bin/env bash
# Asks a resolver with the shortcut twice: it relays the first reply, and the ETR sends the second.
# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"

example_plan | sed '/^name = "iterative"/a shortcut = true' >plan.toml
start tree up plan.toml

show lig 198.51.100.1 --resolver 127.40.5.1
show lig 198.51.100.2 --resolver 127.40.5.1
