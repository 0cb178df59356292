#!/usr/bin/env bash
# Follows docs/first-tree.md, with three network namespaces for its hosts. Needs root and iproute2.
# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"

net=lisp-tree-$$
remove_hosts() {
  finish
  for name in switch a b c; do ip netns delete "$net-$name" 2>/dev/null || true; done
}
trap remove_hosts EXIT

ip netns add "$net-switch"
ip -n "$net-switch" link add name br0 up type bridge
# host NAME ADDRESS...
host() {
  ip netns add "$net-$1"
  ip -n "$net-switch" link add name "to-$1" up master br0 type veth peer name eth0 netns "$net-$1"
  for address in "${@:2}"; do ip -n "$net-$1" address add "$address/24" dev eth0; done
  ip -n "$net-$1" link set eth0 up
  ip -n "$net-$1" link set lo up
  mkdir "$1"
}
host a 192.0.2.1
host b 192.0.2.2
host c 192.0.2.3 192.0.2.4

cp "$repository/examples/three-hosts.toml" plan.toml
show zonegen plan.toml --out tree --sign
cp -pr tree/root a
cp -pr tree/ms b
cp -pr tree/resolver tree/office tree/root.hints tree/trust-anchor.ds c
echo

on=(ip netns exec "$net-a")
start root lts-server --config a/root/config.toml
on=(ip netns exec "$net-b")
start ms map-server --config b/ms/config.toml
on=(ip netns exec "$net-c")
start office etr --config c/office/config.toml
start resolver map-resolver --config c/resolver/config.toml
show trace 10.1.2.3 --config c/resolver/config.toml
on=(ip netns exec "$net-a")
show lig 10.1.2.3 --resolver 192.0.2.3
