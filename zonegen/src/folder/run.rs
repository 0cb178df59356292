//! One run of zonegen.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use dns_wire::dnssec::SigningKey;
use lisp_tree_node::Now;
use lts_server::Signer;
use rayon::prelude::*;

use super::configs::{ConfigFile, Configs, LtsFiles};
use super::options::WriteOptions;
use super::report::Written;
use super::signing::{self, PrivateKeys, PublicKeys};
use super::size::Size;
use super::staging::{self, Staging};
use super::zones::Zones;
use super::{advice, roots};
use crate::changes::Layout;
use crate::error::Error;
use crate::files::{self, CONFIG};
use crate::kind::Kind;
use crate::members::Role;
use crate::tree::Tree;

pub(crate) fn write(tree: &Tree, out: &Path, options: &WriteOptions) -> Result<Written, Error> {
    let staging = if options.dry_run { Staging::dry_run(out) } else { Staging::begin(out)? };
    let mut warnings = Vec::new();
    let (keys, private_keys) = signing::gather(tree, &staging, options, &mut warnings)?;
    warnings.extend(advice::warnings(tree, keys.is_signed()));

    let size = Size::of(tree, &keys);
    size.check(options.max_records)?;
    let anchor = keys.trust_anchor();
    if !options.replace_trust_anchor {
        roots::check_continuity(tree, &anchor, out)?;
    }

    let sites = tree.sites.iter().filter(|site| !options.without_etrs && !site.etrs.is_empty());
    let sites: Vec<_> = sites.collect();
    let nodes = tree.own_servers().count() + tree.resolvers.len() + sites.len();
    options.progress.begin("zones and configs", Some(size.zones + nodes as u64));

    let run = Run {
        tree,
        keys: &keys,
        configs: Configs::new(tree, &keys, out),
        staging: &staging,
        options,
    };
    roots::write(tree, &anchor, &staging)?;
    run.write_servers(private_keys)?;
    for resolver in &tree.resolvers {
        run.put(run.configs.resolver(resolver)?)?;
    }
    sites.into_par_iter().try_for_each(|site| run.put(run.configs.etr(site)?))?;

    let staged = staging.close()?;
    let mut written = Written::new(keys.is_signed(), staged.changes(), warnings);
    // The steps for a managed tree depend on its running nodes, and are `apply`'s to find.
    if !written.changed.is_empty() && tree.management.is_none() {
        let mut layout = Layout::of(tree, &keys.by_name());
        layout.nodes.retain(|_, node| !(options.without_etrs && node.kind == Kind::Etr));
        written.add_steps(out, &layout)?;
    }
    staged.commit()?;
    Ok(written)
}

/// What the threads of a run share.
struct Run<'a> {
    tree: &'a Tree,
    keys: &'a PublicKeys<'a>,
    configs: Configs<'a>,
    staging: &'a Staging,
    options: &'a WriteOptions,
}

impl Run<'_> {
    fn write_servers(&self, private_keys: PrivateKeys) -> Result<(), Error> {
        let servers = private_keys.into_par_iter().zip(self.tree.sites_by_server()).enumerate();
        servers.try_for_each(|(index, (private_keys, sites))| {
            let server = &self.tree.servers[index];
            match server.role {
                _ if server.external => Ok(()),
                Role::MapServer => self.put(self.configs.map_server(index, sites)?),
                Role::Lts => self.write_lts(index, private_keys),
            }
        })
    }

    fn write_lts(&self, index: usize, private_keys: Vec<SigningKey>) -> Result<(), Error> {
        let LtsFiles { config, stock, signature_seconds } = self.configs.lts(index)?;
        self.put(config)?;
        for file in stock {
            self.staging.write(&file.path, &file.text, file.access)?;
        }
        let lifetime = signature_seconds.unwrap_or(Signer::LIFETIME);
        let has_keys = !private_keys.is_empty();
        let signer = has_keys.then(|| Signer::new(private_keys, lifetime));
        let holdings = self.keys.holdings(index);
        let zones =
            Zones::new(&self.tree.servers[index].name, holdings, self.staging, Now::real().unix());
        zones.write(signer.as_ref(), &self.options.progress)
    }

    fn put(&self, file: ConfigFile) -> Result<(), Error> {
        self.options.progress.advance(1);
        self.staging.write(&file.path, &file.text, file.access)
    }
}

/// The text of each server's and resolver's config, by name. Nothing is written.
pub(crate) fn config_texts(tree: &Tree, out: &Path) -> Result<BTreeMap<String, String>, Error> {
    let staging = Staging::dry_run(out);
    let (keys, _) = signing::gather(tree, &staging, &WriteOptions::default(), &mut Vec::new())?;
    let configs = Configs::new(tree, &keys, out);
    let mut sites = tree.sites_by_server();
    let mut texts = BTreeMap::new();
    for (index, server) in tree.own_servers() {
        let file = match server.role {
            Role::Lts => configs.lts(index)?.config,
            Role::MapServer => configs.map_server(index, std::mem::take(&mut sites[index]))?,
        };
        texts.insert(server.name.clone(), file.text);
    }
    for resolver in &tree.resolvers {
        texts.insert(resolver.name.clone(), configs.resolver(resolver)?.text);
    }
    Ok(texts)
}

/// The config file of each node in a generated folder.
pub fn nodes(folder: impl AsRef<Path>) -> Result<Vec<(Kind, PathBuf)>, Error> {
    staging::finish(folder.as_ref())?;
    let configs = files::entries(folder.as_ref())?.into_iter().map(|node| node.join(CONFIG));
    let classify = |path: PathBuf| Ok((Kind::read(&path)?, path));
    configs.filter(|path| path.is_file()).map(classify).collect()
}
