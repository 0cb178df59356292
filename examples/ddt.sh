#!/usr/bin/env bash
# Looks a prefix up in LISP-DDT, then moves it to the tree. The same servers answer for both.
# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"

{
  echo 'ddt = true'
  example_plan
} >plan.toml
start tree up plan.toml --out tree

cp tree/iterative/config.toml tree/iterative/ddt.toml
cat >>tree/iterative/ddt.toml <<END

[[ddt]]
prefixes = ["198.0.0.0/8"]
roots = ["127.40.1.1", "127.40.1.2"]
END
show trace 198.51.100.1 --config tree/iterative/ddt.toml

printf '\n198.51.100.0/24 moves to the tree.\n'
echo 'except = ["198.51.100.0/24"]' >>tree/iterative/ddt.toml
show trace 198.51.100.1 --config tree/iterative/ddt.toml
