#!/usr/bin/env bash
# Follows docs/first-tree.md and docs/managed.md, with three network namespaces for the hosts. Under
# steady look-ups the tree grows by a level, moves a prefix and rolls every key. Needs root,
# iproute2 and curl.
# shellcheck source=examples/hosts.sh
. "$(dirname "$0")/hosts.sh"

host a 192.0.2.1 192.0.2.5
host b 192.0.2.2 192.0.2.6
host c 192.0.2.3 192.0.2.4

# deploy HOST NODE COMMAND: copies a node's folder to its host, once, and starts the node.
deploy() {
  cp -pr "tree/$2" "$1"
  on=(ip netns exec "$net-$1")
  start "$2" "$3" --config "$1/$2/config.toml"
  on=(ip netns exec "$net-a")
}

# Each look-up has one try, and adds `found` or `FAILED` to look-ups.log.
look_up_steadily() {
  while [ ! -e enough ]; do
    if "${on[@]}" "$LISP_TREE" lig 10.1.2.3 --resolver 192.0.2.3 --tries 1 --timeout 5 2>&1 |
      grep -F '192.0.2.4  up' >/dev/null; then echo found; else echo FAILED; fi
    sleep 0.02
  done >look-ups.log
}

echo "# The first tree"
{
  echo "managed = true"
  cat "$repository/examples/three-hosts.toml"
} >plan.toml
show zonegen plan.toml --out tree
deploy a root lts-server
deploy b ms map-server
deploy c resolver map-resolver
deploy c office etr
show apply plan.toml --out tree 2>&1
look_up_steadily &
pid[look_ups]=$!

printf '\n# A level between the root and the Map-Server\n'
cat >>plan.toml <<'END'

[[lts]]
name = "rer"
addresses = ["192.0.2.5"]
prefixes = ["0.0.0.0/4"]
END
show zonegen plan.toml --out tree
deploy a rer lts-server
show diff plan.toml --out tree || [ $? -eq 3 ]
show apply plan.toml --out tree 2>&1

printf '\n# The prefix of the office moves to a new Map-Server\n'
cat >>plan.toml <<'END'

[[map_server]]
name = "ms2"
addresses = ["192.0.2.6"]
prefixes = ["10.1.0.0/16"]

[management.site_clients]
ipam = ["ms"]
END
show zonegen plan.toml --out tree
deploy b ms2 map-server
show apply plan.toml --out tree 2>&1

printf '\n# Every key rolls. The waits are cut from days to seconds\n'
cat >>plan.toml <<'END'

[management.keys]
generation = 1
cache_wait = "1s"
hold_down = "3s"
check_interval = "1s"
END
show apply plan.toml --out tree --wait-for-keys 2>&1

printf '\n# The router follows its prefix\n'
cp -p tree/office/config.toml c/office/
reload office
show diff plan.toml --out tree
on=(ip netns exec "$net-c")
show trace 10.1.2.3 --config c/resolver/config.toml
show status --config c/resolver/config.toml

printf '\n# An address-management system adds a site, and renews its certificate\n'
api() {
  ip netns exec "$net-a" curl --silent --show-error --fail-with-body --noproxy '*' \
    --cacert tree/_management/ca.pem "$@"
}
api --cert tree/_management/clients/ipam/ms.pem -X POST https://192.0.2.2:9345/v1/certificate >ipam.pem
api --cert ipam.pem -X PUT https://192.0.2.2:9345/v1/sites/shop \
  --json '{"prefixes": ["10.2.0.0/16"], "key": "another long random secret"}'
api --cert ipam.pem https://192.0.2.2:9345/v1/sites

touch enough
wait "${pid[look_ups]}"
failed=$(grep -c FAILED look-ups.log || true)
printf '\n%s look-ups, %s failed\n' "$(wc -l <look-ups.log)" "$failed"
[ "$failed" -eq 0 ]
