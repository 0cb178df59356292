#!/usr/bin/env bash
# An ITR subscribes to a host, and hears of it as it registers and as it moves.
# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"

{
  example_plan
  cat <<'END'
[[subscriber]]
networks = ["127.40.8.0/24"]
key = "subscriber-example-key"
END
} >plan.toml

# host_at ADDRESS: the config of an ETR that registers the host.
host_at() {
  cat <<END
name = "visitor"
addresses = ["$1"]
key = "visitors-example-key"
[[register]]
map_servers = ["127.40.4.2"]
prefixes = ["203.0.113.9/32"]
END
}
host_at 127.40.7.1 >here.toml
host_at 127.40.7.2 >there.toml

start tree up plan.toml --sign
export LISP_TREE_KEY=subscriber-example-key
launch itr lig 203.0.113.9 --resolver 127.40.5.1 --source 127.40.8.1 --subscribe
await itr Map-Notify
start here etr --config here.toml
await itr 127.40.7.1
start there etr --config there.toml
await itr 127.40.7.2
await here elsewhere

printf '\nThe ITR heard:\n%s\n\nThe old ETR logged:\n' "$(cat itr.log)"
grep elsewhere here.log
