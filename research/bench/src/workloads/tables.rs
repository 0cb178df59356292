//! A whole routing table: written out and signed by `zonegen`, and run by `up`.

use std::fs::{self, File};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use lisp_tree_report::count;
use lisp_wire::Prefix;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use zonegen::Plan;
use zonegen::import::{Origin, ReadOptions, Table};

use super::context::{Bench, megabytes};
use crate::client::Exchange;
use crate::expect::Binding;
use crate::figures::{Cost, Row};
use crate::population::{self, draws, inside};
use crate::process::{Process, child_command};

fn table_file(bench: &mut Bench<'_>) -> Result<PathBuf> {
    let name = bench.options.table.as_ref().and_then(|table| table.file_name());
    let name =
        name.map_or("made up".into(), |name| lisp_tree_report::printable(&name.to_string_lossy()));
    bench.results.setting.insert("table", name);
    if let Some(table) = &bench.options.table {
        return Ok(table.clone());
    }
    fs::write(bench.path("table"), population::table(bench.options.prefixes))?;
    Ok(bench.path("table"))
}

/// Writes the plan for `table`, at the bench's addresses.
fn write_plan(bench: &Bench<'_>, table: &Path) -> Result<PathBuf> {
    let mut command = child_command(&bench.options.program);
    let plan = bench.path("plan.toml");
    command.arg("plan").stdout(File::create(&plan)?);
    for registry in &bench.options.registries {
        command.arg("--registry").arg(registry);
    }
    Process::spawn(command.arg("--").arg(table), &bench.path("plan.log"))?.finish()?;
    fs::write(&plan, fs::read_to_string(&plan)?.replace("= [\"127.0.", "= [\"127.250."))?;
    Ok(plan)
}

/// Runs `zonegen --sign` into an empty folder, and returns its CPU seconds and megabytes.
fn sign(bench: &Bench<'_>, table: &Path, out: &Path) -> Result<[f64; 2]> {
    let mut command = child_command(&bench.options.program);
    command.args(["zonegen", "--sign", "--out"]).arg(out).arg(write_plan(bench, table)?);
    let before = children_seconds()?;
    let peak =
        Process::spawn(command.stdout(Stdio::null()), &bench.path("zonegen.log"))?.finish()?;
    Ok([children_seconds()? - before, megabytes(peak)])
}

pub(super) fn signed_tree(bench: &mut Bench<'_>) -> Result<PathBuf> {
    let table = table_file(bench)?;
    let out = bench.path("tree");
    sign(bench, &table, &out)?;
    Ok(out)
}

pub(super) fn zonegen(bench: &mut Bench<'_>) -> Result<()> {
    let whole = table_file(bench)?;
    let tenth = bench.path("tenth");
    let table = Table::read(&whole, ReadOptions::default())?;
    let rows = tenth_of(&table);
    fs::write(&tenth, rows.concat())?;
    let small = sign(bench, &tenth, &bench.path("tenth.out"))?;
    let large = sign(bench, &whole, &bench.path("whole.out"))?;
    let sizes = [table.routes().len(), rows.len()];
    // Ten times the prefixes may cost twelve times as much. Nested prefixes stay together, so
    // the small table is not exactly a tenth.
    let target = 1.2 * sizes[0] as f64 / sizes[1] as f64;
    for (index, (id, unit)) in [("cpu", "s"), ("memory", "MB")].into_iter().enumerate() {
        let cost = |size: usize, value| Cost::new(format!("at {}", count(size as u64)), value);
        let costs = [cost(sizes[0], large[index]), cost(sizes[1], small[index])];
        let work = format!("zonegen --sign: {} prefixes", count(sizes[0] as u64));
        bench.results.rows.push(Row::new(
            (&format!("zonegen.{id}"), &work),
            unit,
            costs,
            Some(target),
        ));
    }
    Ok(())
}

pub(super) fn up(bench: &mut Bench<'_>) -> Result<()> {
    let table = table_file(bench)?;
    let file = write_plan(bench, &table)?;
    let start = Instant::now();
    let mut command = child_command(&bench.options.program);
    command.args(["up", "--sign", "--out"]).arg(bench.path("up")).arg(&file);
    let up = Process::serve(&mut command, &bench.path("up.log"))?;
    let ready = Instant::now();
    let plan = Plan::read(&file)?;
    let sites = plan.sites().iter();
    let mut routes: Vec<_> = sites
        .flat_map(|site| {
            site.prefixes.iter().map(|&prefix| Binding { prefix, locator: site.etrs[0] })
        })
        .collect();
    routes.sort_by_key(|route| route.prefix);
    let registered = format!("prefixes={}", routes.len());
    ensure!(
        up.log().split_whitespace().any(|word| word == registered),
        "not every prefix has registered"
    );

    std::thread::sleep(bench.options.hold.saturating_sub(ready.elapsed()));
    let IpAddr::V4(resolver) = plan.resolvers()[0].addresses[0] else { bail!("no IPv4 resolver") };
    let lookup = |index: usize| {
        let address = inside(routes[index].prefix, rand::random());
        Exchange::lookup(resolver, address, longest_match(&routes, address)).among_holes(address)
    };
    bench.client.run(draws(routes.len()).take(bench.options.lookups).map(lookup)).context("up")?;
    ensure!(!up.log().contains("registration expired"), "registrations have expired under up");

    let [prefixes, lookups] = [routes.len(), bench.options.lookups].map(|size| count(size as u64));
    let ready = Cost::new("lisp-tree", (ready - start).as_secs_f64());
    let row = ("up.ready", &*format!("up --sign: {prefixes} prefixes registered"));
    bench.results.rows.push(Row::new(row, "s", [ready], None));
    let peak = Cost::new("lisp-tree", megabytes(up.processes().peak_memory()));
    let row = ("up.memory", &*format!("up --sign: peak, with {lookups} look-ups"));
    bench.results.rows.push(Row::new(row, "MB", [peak], Some(4000.0)));
    Ok(())
}

/// The user and kernel time of all children that have ended.
fn children_seconds() -> Result<f64> {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN)?;
    Ok((usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6)
}

/// The rows of every tenth top-level prefix, with all that lie inside it.
fn tenth_of(table: &Table) -> Vec<String> {
    let mut top = None::<Prefix>;
    let mut tops = 0;
    let kept = table.routes().iter().filter(|route| {
        if !top.is_some_and(|top| top.contains(route.prefix)) {
            top = Some(route.prefix);
            tops += 1;
        }
        tops % 10 == 1
    });
    let number = |origin: &Origin| if let Origin::As(number) = *origin { number } else { 1 };
    kept.map(|route| format!("{} {}\n", route.prefix, number(&route.origin))).collect()
}

/// The longest match of `address` among sorted `routes`.
fn longest_match(routes: &[Binding], address: Prefix) -> Binding {
    let exact =
        |length| routes.binary_search_by_key(&address.truncate(length), |route| route.prefix).ok();
    routes[(0..=address.length()).rev().find_map(exact).expect("it was drawn from one")]
}
