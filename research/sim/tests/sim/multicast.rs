use lisp_tree_sim::multicast::{Options, System, run};

#[test]
fn each_of_the_papers_methods_does_what_it_is_for() {
    let mut options = Options::default();
    options.routers = vec![1000];
    options.zipf = vec![0.0, 2.0];
    let results = run(&options).unwrap();
    let [measured, even, skewed] = &results.cases[..] else { panic!("{results}") };
    assert_eq!([measured.groups, even.groups], [7, 10]);
    assert!(skewed.notifications > 3.0 * even.notifications);

    let [chord, pns, mrs, cle, tree] =
        [System::Chord, System::Pns, System::Mrs, System::Cle, System::Tree].map(|system| {
            let outcome = &even.systems[&system];
            [&outcome.startup_ms, &outcome.replication_ms, &outcome.messages]
                .map(|samples| samples.summary().mean)
        });
    assert!(chord[0] > pns[0] && pns[0] > mrs[0], "{results}");
    // Generated coordinates have no error, so both ways choose the same routers.
    assert!(mrs[0] == cle[0] && mrs[1] > 5.0 * cle[1] && mrs[2] > 40.0 * cle[2], "{results}");
    // Half of log2(1000) fingers, and the step to the successor.
    assert!((chord[2] - 6.0).abs() < 0.5 && tree[2] == 1.0, "{results}");
    assert_eq!(run(&options).unwrap().page().to_string(), results.page().to_string());
}

#[test]
fn sizes_out_of_range_are_refused() {
    let mut options = Options::default();
    options.routers = vec![1];
    assert_eq!(run(&options).unwrap_err().to_string(), "a network has 2 to 200000 routers");
}
