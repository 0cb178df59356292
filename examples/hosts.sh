# shellcheck shell=bash
# Hosts on one switch, each a network namespace. They are removed when the script ends.
# shellcheck source=examples/common.sh
. "$(dirname "${BASH_SOURCE[0]}")/common.sh"

net=lisp-tree-$$
namespaces=(switch)
remove_hosts() {
  finish
  for name in "${namespaces[@]}"; do ip netns delete "$net-$name" 2>/dev/null || true; done
}
trap remove_hosts EXIT

ip netns add "$net-switch"
ip -n "$net-switch" link add name br0 up type bridge

# host NAME ADDRESS...: makes a host, and a folder for its files.
host() {
  namespaces+=("$1")
  ip netns add "$net-$1"
  ip -n "$net-switch" link add name "to-$1" up master br0 type veth peer name eth0 netns "$net-$1"
  for address in "${@:2}"; do ip -n "$net-$1" address add "$address/24" dev eth0; done
  ip -n "$net-$1" link set eth0 up
  ip -n "$net-$1" link set lo up
  mkdir "$1"
}
