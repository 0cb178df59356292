//! Plans. Each server of one that is taken has holdings.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    match zonegen::Plan::parse("plan", text) {
        Ok(plan) => (0..plan.servers().len()).for_each(|server| drop(plan.holdings(server))),
        Err(error) => drop(error.to_string()),
    }
});
