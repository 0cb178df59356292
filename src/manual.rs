use std::path::PathBuf;

use anyhow::Context;
use clap::CommandFactory;

use crate::{Cli, output};

#[derive(clap::Args)]
pub(crate) struct Completions {
    /// The shell
    shell: clap_complete::Shell,
}

#[derive(clap::Args)]
pub(crate) struct Man {
    /// The folder for the pages, one for each command
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub(crate) fn completions(args: Completions) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "lisp-tree", &mut script);
    output::print(String::from_utf8(script)?)
}

pub(crate) fn man(Man { out }: Man) -> anyhow::Result<()> {
    std::fs::create_dir_all(&out)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &out))
        .with_context(|| out.display().to_string())
}
