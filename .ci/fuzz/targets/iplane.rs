//! iPlane's links, then a zero byte, then its addresses.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let folder = tempfile::tempdir().unwrap();
    let mut options = lisp_tree_sim::Options::default();
    let names = ["inter_pop_links.txt", "ip_to_pop_mapping.txt"];
    for (name, content) in names.iter().zip(bytes.splitn(2, |&byte| byte == 0)) {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    options.latency = Some(folder.path().into());
    options.itr = bytes.contains(&0).then(|| "192.0.2.1".into());
    lisp_tree_fuzz::simulate(options);
});
