//! Reading plans, and writing them out.

mod checks;
mod folders;
mod guards;
mod steps;

use zonegen::Plan;

/// A root above one Map-Server, in eight lines.
const BASE: &str = r#"[[lts]]
name = "root"
addresses = ["127.0.1.1"]
prefixes = ["0.0.0.0/0"]
[[map_server]]
name = "ms"
addresses = ["127.0.4.1"]
prefixes = ["10.0.0.0/13"]
"#;

/// A table of four lines.
fn server(kind: &str, name: &str, address: &str, prefix: &str) -> String {
    format!("[[{kind}]]\nname = '{name}'\naddresses = ['{address}']\nprefixes = ['{prefix}']\n")
}

/// A table of four lines.
fn site(name: &str, prefix: &str) -> String {
    format!("[[site]]\nname = '{name}'\nkey = 'secret'\nprefixes = ['{prefix}']\n")
}

fn plan(more: &str) -> Plan {
    Plan::parse("plan.toml", &format!("{BASE}{more}")).unwrap()
}
