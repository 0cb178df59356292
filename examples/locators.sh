#!/usr/bin/env bash
# An aggregate with a backup locator, an explicit path and a map version; and a Proxy ETR.
# shellcheck source=examples/common.sh
. "$(dirname "$0")/common.sh"

# plan VERSION
plan() {
  cat <<END
dns_port = 10053
proxy_etrs = ["127.40.9.1"]

[[map_server]]
name = "ms"
addresses = ["127.40.4.1"]

[[resolver]]
name = "resolver"
addresses = ["127.40.5.1"]

[[site]]
name = "office"
prefixes = ["192.0.2.0/26", "192.0.2.64/26"]
aggregate = true
key = "office-example-key"
etrs = ["127.40.6.1"]

[site.config]
backups = ["127.40.6.2"]
paths = [["127.40.8.1", "127.40.6.1"]]
map_version = $1
END
}

plan 1 >plan.toml
start tree up plan.toml
show lig 192.0.2.1 --resolver 127.40.5.1
plan 2 >plan.toml
reload tree
sleep 3 # The resolver shares an ETR's reply for this long.
show lig 192.0.2.1 --resolver 127.40.5.1
show lig 203.0.113.1 --resolver 127.40.5.1
