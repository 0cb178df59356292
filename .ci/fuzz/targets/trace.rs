//! Traffic: pcap, pcapng, ERF, nfdump's CSV and CoreSim's text.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = lisp_tree_fuzz::file(bytes);
    let mut options = lisp_tree_sim::Options::default();
    options.trace = Some(file.path().into());
    lisp_tree_fuzz::simulate(options);
});
