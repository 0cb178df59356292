//! IANA's lists of which registry holds each block.
#![no_main]

use zonegen::import::{Origin, PlanOptions, Route, Table, build_plan};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let file = lisp_tree_fuzz::file(bytes);
    let mut options = PlanOptions::default();
    options.registries.push(file.path().into());
    let route = |prefix: &str| Route::new(prefix.parse().unwrap(), Origin::As(64500), None);
    let table = Table::from_iter(["192.0.2.0/24", "10.0.0.0/7", "2001:db8::/32"].map(route));
    if let Ok(plan) = build_plan(&table, &options) {
        zonegen::Plan::parse("plan", &plan.text).unwrap();
    }
});
