//! Runs a node of a managed tree.

use lisp_tree_management::{Agent, Role};

use crate::serve::{Args, serve};

#[tokio::main]
pub(crate) async fn run(role: Role, Args { config, listen }: Args) -> anyhow::Result<()> {
    let start = async { Ok(Agent::start(role, &config, listen).await?) };
    serve(start, async |agent| Ok(agent.reload().await?), Agent::stop).await
}
