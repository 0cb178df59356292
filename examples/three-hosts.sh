#!/usr/bin/env bash
# Follows docs/first-tree.md, with three network namespaces for its hosts. Needs root and iproute2.
# shellcheck source=examples/hosts.sh
. "$(dirname "$0")/hosts.sh"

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
