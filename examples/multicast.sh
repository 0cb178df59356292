#!/usr/bin/env bash
# Two routers join a channel, whose source is under another Map-Server. Then one leaves.
# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"

{
  example_plan
  cat <<'END'
[[map_server]]
name = "ms-groups"
addresses = ["127.40.4.4"]
prefixes = ["233.252.0.0/24"]

# Whoever has this key may join any group inside the prefix.
[[site]]
name = "viewers"
prefixes = ["233.252.0.0/24"]
key = "viewers-example-key"
END
} >plan.toml
channel='(198.51.100.1,233.252.0.1)'

start tree up plan.toml --sign
for number in 1 2; do
  cat >"viewer-$number.toml" <<END
name = "viewer-$number"
addresses = ["127.40.7.$number"]
key = "viewers-example-key"
[[register]]
map_servers = ["127.40.4.4"]
groups = ["$channel"]
END
  start "viewer-$number" etr --config "viewer-$number.toml"
  await tree "127.40.7.$number"
done
show lig "$channel" --resolver 127.40.5.1

printf '\nThe first viewer stops, and so leaves.\n'
kill "${pid[viewer-1]}"
wait "${pid[viewer-1]}"
show lig "$channel" --resolver 127.40.5.1

printf '\nThe source site was told:\n'
grep 'group has changed' tree.log
