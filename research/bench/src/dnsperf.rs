//! dnsperf as the load, which is how users measure a DNS server.

use std::fs;
use std::net::SocketAddrV4;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use dns_wire::Name;

use crate::process::child_command;

/// Asks `server` for the signed TXT record of each of `names`, with at most `in_flight` queries
/// open. `file` is overwritten.
pub(crate) fn run<'a>(
    server: SocketAddrV4,
    in_flight: usize,
    names: impl Iterator<Item = &'a Name>,
    file: &Path,
) -> Result<()> {
    let queries: Vec<_> = names.map(|name| format!("{name} TXT\n")).collect();
    fs::write(file, queries.concat())?;
    let mut command = child_command(Path::new("dnsperf"));
    command.args(["-D", "-n", "1", "-q", &in_flight.to_string()]).arg("-d").arg(file);
    command.args(["-s", &server.ip().to_string(), "-p", &server.port().to_string()]);
    let output = command.output().context("cannot run setpriv; install util-linux")?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "dnsperf failed; is it installed? {}", complaint.trim());

    let report = String::from_utf8_lossy(&output.stdout);
    let codes = report.lines().find_map(|line| line.trim().strip_prefix("Response codes:"));
    let codes = codes.unwrap_or_default().trim();
    let sent = queries.len();
    ensure!(
        codes.starts_with(&format!("NOERROR {sent} ")),
        "{server} answered {sent} queries with: {codes}"
    );
    Ok(())
}
