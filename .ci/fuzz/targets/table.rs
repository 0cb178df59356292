//! Routing tables: text, MRT and delegated files, plain or compressed.
#![no_main]

use zonegen::import::{Table, build_plan};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(table) = Table::read(lisp_tree_fuzz::file(bytes), Default::default())
        && let Ok(plan) = build_plan(&table, &Default::default())
    {
        zonegen::Plan::parse("plan", &plan.text).unwrap();
    }
});
