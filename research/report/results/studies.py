"""The command line of each study."""

import dataclasses

TABLE = "ipasn_20080501_v12.dat.gz"
MATRIX = "PlanetLabData_1"


@dataclasses.dataclass(frozen=True)
class Scale:
    """How large the studies are."""

    seeds: int
    lookups: int
    day_packets: str
    systems_duration: str
    exceptions_duration: str
    routers: str
    skew_routers: int


FULL = Scale(seeds=3, lookups=160, day_packets="1200M", systems_duration="2h",
             exceptions_duration="10m", routers="1000,10000,50000", skew_routers=5000)
SMALL = Scale(seeds=3, lookups=20, day_packets="20k", systems_duration="1s",
              exceptions_duration="1s", routers="100,200", skew_routers=200)

FAULTS = {
    "loss": "--loss 10%",
    "dead_root": "--dead root",
    "dead_registry": "--dead rer-1",
    "moving": "--moving 50%",
}


def comparisons(scale: Scale) -> dict[str, str]:
    common = f"compare --seeds {scale.seeds} --lookups {scale.lookups}"
    commands = {"modes": common}
    # With all look-ups in flight at once, those that fail wait out their time together.
    systems = "tree-iterative,tree-recursive,ddt"
    for name, fault in FAULTS.items():
        commands[name] = f"{common} --concurrency {scale.lookups} --systems {systems} {fault}"
    return commands


def simulations(scale: Scale) -> dict[str, str]:
    seeds = f"--seeds {scale.seeds}"
    day = f"sim --table {TABLE} --packets {scale.day_packets}"
    systems = "tree-iterative,tree-recursive,alt,dht-recursive"
    others = "dht-iterative,cons,tree-shortcut,tree-proxy"
    multicast = f"sim multicast --latency {MATRIX} {seeds}"
    return {
        "day": f"{day} --systems {systems}",
        "upc": f"{day} --profile upc --systems tree-iterative",
        "systems": f"sim --table {TABLE} {seeds} --duration {scale.systems_duration} "
                   f"--systems {systems},{others}",
        "exceptions": f"sim exceptions --table {TABLE} {seeds} "
                      f"--duration {scale.exceptions_duration} --thresholds 0,1,4,16,64",
        "joins": f"{multicast} --routers {scale.routers} --zipf 0",
        "skew": f"{multicast} --routers {scale.skew_routers} --zipf 1,2",
    }
