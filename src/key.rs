use std::fmt;
use std::path::PathBuf;

use dns_wire::dnssec::Algorithm;
use serde::Serialize;
use zonegen::keys::{self, KeyInfo};

use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show a server's keys, the oldest first
    List {
        /// The server's folder, such as tree/root
        node: PathBuf,
    },
    /// Give a server one more key, which starts a rollover
    Add {
        /// The server's folder, such as tree/root
        node: PathBuf,
        /// ed25519 or ecdsa-p256 [default: that of the newest key]
        #[arg(long, value_name = "NAME")]
        algorithm: Option<Algorithm>,
    },
    /// Take a key out of use, which ends a rollover
    Retire {
        /// The server's folder, such as tree/root
        node: PathBuf,
        /// The key's tag [default: the oldest key]
        tag: Option<u16>,
        /// Do not wait until the other key is a day old
        #[arg(long)]
        force: bool,
    },
}

pub(crate) fn run(Args { action, json }: Args) -> anyhow::Result<()> {
    let changed = match action {
        Action::List { node } => return output::report(json, &Keys { keys: keys::list(&node)? }),
        Action::Add { node, algorithm } => keys::add(&node, algorithm)?,
        Action::Retire { node, tag, force } => keys::retire(&node, tag, force)?,
    };
    output::note("next: run zonegen again, and follow the steps that it prints");
    output::report(json, &Keys { keys: vec![changed] })
}

#[derive(Serialize)]
struct Keys {
    keys: Vec<KeyInfo>,
}

impl fmt::Display for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rows = Vec::new();
        for KeyInfo { tag, age_seconds, file, public_key, .. } in &self.keys {
            let hours = age_seconds / 3600;
            rows.push([
                tag.to_string(),
                hours.to_string(),
                file.display().to_string(),
                public_key.to_string(),
            ]);
        }
        output::table(f, ["tag", "hours old", "file", "public key"], &rows)
    }
}
