//! Follows every delegation from the root, and compares each zone with what its parent says.
//!
//! `walk` goes from `cut` to `cut`. For each it asks a `source` for the records that each
//! `replica` has of the zone, has `signatures` verify them, and collects the `findings`. Files and
//! running servers are checked alike, since both are sources:
//!
//! | Source | Gives |
//! |---|---|
//! | `folder` | What the nodes of a generated folder would serve |
//! | `live` | What running servers answer to the queries of `client` |
//! | `deployment` | The same, and where that differs from the folder |

mod client;
mod cut;
mod deployment;
mod findings;
mod folder;
mod live;
mod options;
mod replica;
mod signatures;
mod source;
mod walk;

use std::path::Path;

use self::cut::Cut;
use self::deployment::Deployment;
pub use self::findings::{Finding, Kind, Report, Severity};
use self::folder::Folder;
use self::live::Servers;
pub use self::options::Options;
use self::source::Source;
use self::walk::{Walked, walk};
use crate::error::Error;

/// How many zones of a running tree are asked about at a time.
const LIVE_THREADS: usize = 16;

/// Checks the files in a folder that zonegen wrote. It sends nothing.
pub fn folder(path: &Path, options: &Options) -> Result<Report, Error> {
    let folder = Folder::read(path, &options.progress)?;
    options.progress.begin("zones checked", Some(folder.zone_count()));
    let walked = walk(&folder, Cut::root(&folder.resolver_of_files())?, options);
    Ok(report_with(&folder, walked))
}

/// Checks the running tree that the resolver with `config` uses.
pub fn live(config: &map_resolver::Config, options: &Options) -> Result<Report, Error> {
    options.progress.begin("zones checked", None);
    Ok(walk_running(&Servers::new(config, options), config, options)?.into_report())
}

/// Checks the running tree that was started from the folder at `path`, and compares the two.
pub fn live_folder(path: &Path, options: &Options) -> Result<Report, Error> {
    let folder = Folder::read(path, &options.progress)?;
    let mut options = options.clone();
    options.instances.extend(folder.instances());
    options.progress.begin("zones checked", Some(folder.zone_count()));
    let config = folder.resolver_of_running_tree();
    let deployment = Deployment::new(Servers::new(&config, &options), &folder);
    Ok(report_with(&folder, walk_running(&deployment, &config, &options)?))
}

/// Walks on threads of its own, since they mostly wait for responses.
fn walk_running(
    source: &impl Source,
    config: &map_resolver::Config,
    options: &Options,
) -> Result<Walked, Error> {
    let root = Cut::root(config)?;
    let threads = rayon::ThreadPoolBuilder::new().num_threads(LIVE_THREADS).build();
    Ok(threads.map_err(Error::new)?.install(|| walk(source, root, options)))
}

/// Adds what only the folder as a whole shows.
fn report_with(folder: &Folder, mut walked: Walked) -> Report {
    let undelegated = folder.undelegated(&walked);
    walked.add(undelegated);
    walked.add(folder.crowded_sites());
    walked.into_report()
}
