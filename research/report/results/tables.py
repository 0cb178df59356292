"""The tables and numbers that fill the template. The papers' own numbers are constants here."""

from typing import Any

from markdown import interval, number, percent, statistic, table
from runner import Output

FAULT_NAMES = {
    "loss": "Loss",
    "dead_root": "Dead root",
    "dead_registry": "Dead registry",
    "moving": "Moving hosts",
}
MULTICAST_SYSTEMS = {
    "chord": "`chord`",
    "chord+pns": "`+pns`",
    "chord+pns+mrs": "`+mrs`",
    "chord+pns+mrs+cle": "`+cle`",
    "tree": "`tree`",
    "tree-cold": "`tree-cold`",
}
PAPER_LATENCIES = {
    "tree-iterative": "about 500",
    "tree-recursive": "about 500",
    "alt": "about 500",
    "dht-recursive": "just over 1,000",
}


def values(outputs: dict[str, Output]) -> dict[str, str]:
    """The text for each placeholder of the template."""
    results = {name: output.json for name, output in outputs.items()}
    day = results["day"]
    modes = results["modes"]["means"]["systems"]
    exceptions = results["exceptions"]
    holes = exceptions["runs"][0]["holes"]
    cases = results["joins"]["means"]["cases"] + results["skew"]["means"]["cases"][1:]
    vivaldi = results["joins"]["means"]["coordinate_errors"][-1]
    proxy_stretch = modes["tree-proxy-signed-warm"]["stretch"]["median"]["mean"]
    ddt_stretch = modes["ddt-warm"]["stretch"]["median"]["mean"]
    commands = {f"{name}_command": f"lisp-tree {output.command}"
                for name, output in outputs.items()}
    return commands | {
        "seeds": number(len(results["systems"]["seeds"])),
        "modes": modes_table(modes),
        "proxy_ratio": f"{proxy_stretch / ddt_stretch:.2f}",
        "faults": faults_table(results),
        "prefixes": number(day["table"]["prefixes"]),
        "nested_prefixes": number(day["table"]["more_specifics_filtered"]),
        "systems": systems_table(results["systems"]["means"]["systems"]),
        "day": day_table(day["systems"]),
        "slash8s": number(day["traffic"]["slash8s_touched"]),
        "side_queries": number(day["systems"]["tree-iterative"]["levels"][1]["side_queries"]),
        "fitted": fitted_table(day["systems"], results["upc"]["systems"]),
        "other_origin": number(sum(length["other_origin"] for length in holes)),
        "scopes": number(exceptions["runs"][0]["scopes"]),
        "exceptions": exceptions_table(exceptions["means"]),
        "misdirected": number(misdirected(exceptions["runs"])),
        "startup": startup_table(cases),
        "join_costs": join_costs_table(results["joins"]["means"]["cases"]),
        "vivaldi_median": interval(vivaldi["median"], 100),
        "vivaldi_mean": interval(vivaldi["mean"], 100),
    }


def modes_table(runs: Any) -> str:
    rows = [[f"`{name}`", statistic(run["latency_ms"], "median"),
             statistic(run["stretch"], "median"), statistic(run["hops"], "median"),
             interval(run["root_load"]), interval(run["bytes"], 1 / 1000)]
            for name, run in sorted(runs.items())]
    return table(["Run", "Median ms", "Median stretch", "Median hops", "Root queries", "kB"], rows)


def faults_table(results: Any) -> str:
    rows = []
    for study, fault in FAULT_NAMES.items():
        for system in ("tree-iterative", "tree-recursive", "ddt"):
            run = results[study]["means"]["systems"][f"{system}-warm"]
            failed = interval(run["failed"], 100 / run["lookups"]["mean"])
            rows.append([fault, f"`{system}`", failed, interval(run.get("stale")),
                         statistic(run["latency_ms"], "median"),
                         statistic(run["latency_ms"], "p90"), interval(run["messages"])])
    headings = ["Fault", "System", "Failed, %", "Stale", "Median ms", "90th percentile", "Messages"]
    return table(headings, rows, text_columns=2)


def systems_table(systems: Any) -> str:
    rows = [[f"`{name}`", statistic(system["latency_ms"], "mean"), PAPER_LATENCIES.get(name, ""),
             statistic(system["stretch"], "median"), statistic(system["stretch"], "mean"),
             statistic(system["hops"], "median")]
            for name, system in sorted(systems.items())]
    return table(["System", "Mean ms", "Paper", "Median stretch", "Mean stretch", "Median hops"],
                 rows)


def day_table(systems: Any) -> str:
    iterative = systems["tree-iterative"]
    recursive = systems["tree-recursive"]
    alt = systems["alt"]
    dht = systems["dht-recursive"]

    def hops(system: Any) -> str:
        return f"median {number(system['hops']['median'])}, at most {number(system['hops']['max'])}"

    def load(system: Any, level: int) -> str:
        nodes = system["levels"][level]["node_load"]
        return f"{number(nodes['mean'])} and {number(nodes['max'])}"

    return table(["", "Basis", "Paper", "Here"], [
        ["Iterative root's load", "Modelled", "158", number(iterative["root_load"])],
        ["Recursive root's load", "**Fitted**", "2,351,815", number(recursive["root_load"])],
        ["Iterative look-ups with stretch 2", "Modelled", "over 90%",
         percent(iterative["stretch_2_share"])],
        ["Hops, iterative", "Modelled", "4", hops(iterative)],
        ["Hops, recursive", "Modelled", "at most 8", hops(recursive)],
        ["Hops, ALT", "Modelled", "at most 6", hops(alt)],
        ["Hops, recursive DHT", "Modelled", "at most 17", hops(dht)],
        ["Level 1's load, mean and most: iterative", "Modelled", "371 and 2,354",
         load(iterative, 1)],
        ["The same, recursive", "**Fitted** sum", "14,941 and 70,520", load(recursive, 1)],
        ["The same, ALT", "**Fitted** sum", "29,776 and 2,356,404", load(alt, 1)],
        ["The same, the ITR's fingers in the DHT", "**Fitted** sum", "147,860 and 1,257,642",
         load(dht, 0)],
        ["Most children of one registry", "Modelled", "6,072",
         number(iterative["levels"][1]["state"]["max"])],
    ], text_columns=2)


def fitted_table(ucl_systems: Any, upc_systems: Any) -> str:
    ucl = ucl_systems["tree-iterative"]
    upc = upc_systems["tree-iterative"]
    return table(["Fitted", "UCL, paper", "Here", "UPC, paper", "Here"], [
        ["Map-Requests", "2,350,000", number(ucl["lookups"]), "560,000", number(upc["lookups"])],
        ["Miss rate", "0.31%", percent(ucl["cache"]["miss_rate"]),
         "0.1%", percent(upc["cache"]["miss_rate"])],
        ["Largest cache", "22,993", number(ucl["cache"]["max_entries"]),
         "15,011", number(upc["cache"]["max_entries"])],
    ])


def exceptions_table(means: Any) -> str:
    rows = [[number(located["threshold"]["mean"]),
             interval(located["requests"]), interval(located["mean_entries"]),
             interval(marked["requests"]), interval(marked["mean_entries"])]
            for located, marked in zip(means["with_locators"], means["re_request"])]
    headings = ["H", "Requests, holes with locators", "Mean cache",
                "Requests, holes as Send-Map-Request", "Mean cache"]
    return table(headings, rows, text_columns=0)


def misdirected(runs: Any) -> int:
    return sum(itr["misdirected"] for run in runs
               for itr in run["with_locators"] + run["re_request"])


def network_name(case: Any) -> str:
    name = f"{number(case['routers']['mean'])} {'routers' if case['generated'] else 'hosts'}"
    zipf = case["zipf"]["mean"]
    return f"{name}, skew {number(zipf)}" if zipf else name


def join_cells(case: Any, measure: str) -> list[str]:
    return [statistic(case["systems"][system][measure], "mean") for system in MULTICAST_SYSTEMS]


def startup_table(cases: Any) -> str:
    rows = [[network_name(case), *join_cells(case, "startup_ms"),
             interval(case["systems"]["tree"]["refused"], 100 / case["routers"]["mean"])]
            for case in cases]
    return table(["Start-up time, ms", *MULTICAST_SYSTEMS.values(), "Trees refuse, %"], rows)


def join_costs_table(cases: Any) -> str:
    hosts = cases[0]
    largest = cases[-1]
    return table(["", *MULTICAST_SYSTEMS.values()], [
        [f"Replication delay in ms, {network_name(hosts)}", *join_cells(hosts, "replication_ms")],
        [f"The same, {network_name(largest)}", *join_cells(largest, "replication_ms")],
        [f"Messages for each join, {network_name(largest)}", *join_cells(largest, "messages")],
    ])
