//! The results of a run, as tables and as a page with plots.

use std::collections::BTreeMap;
use std::{fmt, io};

use lisp_tree_report::{
    Axis, Basis, Figure, FigureFolder, Page, Plot, Provenance, Table, count, number, percent,
};
use serde::Serialize;

use crate::figures::{Curve, Latency, Row};

/// The figures of one run. `Display` writes them as tables.
#[derive(Clone, Debug, Serialize)]
pub struct Results {
    basis: Provenance,
    /// The machine and the sizes.
    pub(crate) setting: BTreeMap<&'static str, String>,
    pub(crate) rows: Vec<Row>,
    pub(crate) overload: Vec<Curve>,
    pub(crate) latency_by_sites: Vec<Latency>,
    pub(crate) latency_by_prefixes: Vec<Latency>,
}

impl Default for Results {
    fn default() -> Self {
        Self {
            basis: measured("CPU time, memory, rates and round trips"),
            setting: BTreeMap::new(),
            rows: Vec::new(),
            overload: Vec::new(),
            latency_by_sites: Vec::new(),
            latency_by_prefixes: Vec::new(),
        }
    }
}

fn measured(quantities: &str) -> Provenance {
    Provenance::new(Basis::Measured, quantities).and(Basis::Modelled, "the requests")
}

impl Results {
    /// One self-contained HTML page.
    pub fn page(&self) -> impl fmt::Display + use<> {
        self.as_page()
    }

    /// Writes each plot of the page as SVG, with its data as CSV.
    pub fn write_figures(&self, folder: &FigureFolder) -> io::Result<()> {
        folder.write(&self.as_page())
    }

    fn as_page(&self) -> Page {
        let facts = self.setting.iter().map(|(name, value)| (*name, value.clone()));
        let mut page = Page::new("lisp-tree bench").facts(facts);
        if !self.rows.is_empty() {
            page = page.heading("Costs").paragraph(COSTS).table(&self.costs());
        }
        if !self.overload.is_empty() {
            // A whole tree's rates are a tenth of one server's, and would be lost on the same axes.
            let plots = self.overload.chunks(2).map(overload_plot);
            page = plots.fold(page.heading("Overload").paragraph(OVERLOAD), Page::figure);
        }
        if !self.latency_by_sites.is_empty() {
            let sites =
                latency_plot("sites", Axis::linear("sites"), &self.latency_by_sites, |latency| {
                    latency.sites
                });
            let prefixes = latency_plot(
                "prefixes",
                Axis::log("prefixes"),
                &self.latency_by_prefixes,
                |latency| latency.prefixes,
            );
            page = page.heading("Latency").paragraph(LATENCY).figure(sites).figure(prefixes);
        }
        page
    }

    fn costs(&self) -> Table {
        let mut table =
            Table::new(["work", "cost", "unit", "kernel", "against", "ratio", "target", ""]);
        for Row { work, unit, cost, against, ratio, target, met, .. } in &self.rows {
            let against =
                against.iter().map(|other| format!("{}: {}", other.name, number(other.value)));
            table.row([
                work.clone(),
                number(cost.value),
                unit.to_string(),
                cost.kernel_share.map(|share| format!("{:.0}%", share * 100.0)).unwrap_or_default(),
                against.collect::<Vec<_>>().join(", "),
                ratio.map(|ratio| format!("{ratio:.2}")).unwrap_or_default(),
                target.map(number).unwrap_or_default(),
                met.map_or("", |met| if met { "met" } else { "missed" }).into(),
            ]);
        }
        table.caption("Costs", &measured("CPU time and memory"))
    }

    fn overload_table(&self) -> Table {
        let mut table = Table::new([
            "overload, a second",
            "saturation",
            "most offered",
            "replies then",
            "kept",
        ]);
        for curve in &self.overload {
            let Some(last) = curve.points.last() else { continue };
            let rates = [curve.saturation, last.offered, last.replied].map(number);
            let kept = percent(last.replied / curve.saturation);
            table.row([curve.name.into()].into_iter().chain(rates).chain([kept]));
        }
        table.caption("Overload", &measured("rates"))
    }

    fn latency_table(&self) -> Table {
        let mut table =
            Table::new(["median round trip, µs", "prefixes"].into_iter().chain(Latency::WORKS));
        let all = [&self.latency_by_sites, &self.latency_by_prefixes];
        for size in all.into_iter().flat_map(|all| all.chunks(Latency::WORKS.len())) {
            let sizes =
                [format!("{} sites", count(size[0].sites as u64)), count(size[0].prefixes as u64)];
            table
                .row(sizes.into_iter().chain(size.iter().map(|latency| number(latency.median_us))));
        }
        table.caption("Latency", &measured("round trips"))
    }
}

const COSTS: &str = "CPU time is user and kernel, for each message. The floor is a one-thread UDP \
    echo that got the same requests in the same seconds. Every reply was checked.";
const OVERLOAD: &str = "Map-Requests come at a steady rate from one core, and the server has \
    another. What it cannot take is dropped by the kernel.";
const LATENCY: &str = "One message at a time over loopback, with the client and the servers on one \
    core. The sites and prefixes are made up.";

fn overload_plot(curves: &[Curve]) -> Figure {
    let x = "thousand requests a second";
    let y = "thousand right replies a second";
    let names: Vec<_> = curves.iter().map(|curve| curve.name).collect();
    let title = format!("Overload: {}", names.join(" and "));
    let mut plot = Plot::new(&title, Axis::linear(x), Axis::linear(y));
    for curve in curves {
        let points = curve.points.iter().map(|rates| (rates.offered / 1e3, rates.replied / 1e3));
        plot = plot.series(curve.name, points);
    }
    plot.draw().basis(&measured("rates")).note("Each curve ends at twice its server's saturation")
}

fn latency_plot(what: &str, x: Axis, all: &[Latency], size: fn(&Latency) -> usize) -> Figure {
    let title = format!("Latency against the number of {what}");
    let mut plot = Plot::new(&title, x, Axis::linear("median round trip, µs"));
    for work in Latency::WORKS {
        let series = all.iter().filter(|latency| latency.work == work);
        plot = plot.series(work, series.map(|latency| (size(latency) as f64, latency.median_us)));
    }
    plot.draw().basis(&measured("round trips"))
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (name, value) in &self.setting {
            writeln!(f, "{name}: {value}")?;
        }
        if !self.rows.is_empty() {
            write!(f, "\n{}", self.costs())?;
        }
        if !self.overload.is_empty() {
            write!(f, "\n{}", self.overload_table())?;
        }
        if !self.latency_by_sites.is_empty() {
            write!(f, "\n{}", self.latency_table())?;
        }
        Ok(())
    }
}
