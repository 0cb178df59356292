//! What the fuzz targets share.

use std::io::Write;

use tempfile::NamedTempFile;

/// A file that holds `bytes`, for the readers that take a path.
pub fn file(bytes: &[u8]) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    file
}

/// Runs a small simulation with `options`. Refusing the input is fine.
pub fn simulate(mut options: lisp_tree_sim::Options) {
    options.systems = vec![lisp_tree_sim::System::Alt];
    (options.synthetic_prefixes, options.packets) = (10, Some(200));
    let _ = lisp_tree_sim::Simulation::new(&options)
        .and_then(|simulation| simulation.run(None, |_, _| {}));
}
