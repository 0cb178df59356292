//! Checks each node's `config` table against the config that it is for.

use std::fmt::Display;

use map_resolver::Mode;
use toml::Spanned;

use super::file::{PlanFile, SiteEntry};
use super::remarks::Remarks;
use crate::settings::apply;

pub(super) fn check(file: &PlanFile, mistakes: &mut Remarks<'_>) {
    if file.management.is_some() && !file.managed {
        mistakes.at(0, "[management] is for a managed tree; put `managed = true` at the top");
    }
    for node in &file.lts {
        if node.exceptions.is_some() {
            let misplaced = "an LTS sends no Map-Replies; put `exceptions` at the top of the plan";
            report(mistakes, &node.name, misplaced);
        }
        if let Err(mistake) = apply(lts_server::Config::new("", vec![]), &node.config) {
            report(mistakes, &node.name, mistake);
        }
    }
    for node in &file.map_server {
        if let Err(mistake) = apply(map_server::Config::new("", vec![], vec![]), &node.config) {
            report(mistakes, &node.name, mistake);
        }
    }
    for node in &file.resolver {
        let blank = map_resolver::Config::new("", vec![], Mode::default());
        if let Err(mistake) = apply(blank, &node.config) {
            report(mistakes, &node.name, mistake);
        }
    }
    for site in file.site.iter().filter(|site| !site.config.is_empty()) {
        check_site(site, mistakes);
    }
}

fn check_site(site: &SiteEntry, mistakes: &mut Remarks<'_>) {
    if site.etrs.is_empty() {
        report(mistakes, &site.name, "it is for `etrs`; list some");
        return;
    }
    let etrs = site.etrs.iter().map(|etr| *etr.get_ref()).collect();
    let bare = lisp_tree_etr::Config::new(site.name.get_ref(), etrs, site.key.clone());
    match apply(bare, &site.config).map(|config| config.check()) {
        Ok(Ok(())) => {}
        Ok(Err(mistake)) => report(mistakes, &site.name, mistake),
        Err(mistake) => report(mistakes, &site.name, mistake),
    }
}

fn report(mistakes: &mut Remarks<'_>, node: &Spanned<String>, mistake: impl Display) {
    mistakes.on(node, format!("in the config of {:?}: {mistake}", node.get_ref()));
}
