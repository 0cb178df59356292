//! The `sim` command. The sim crate tests the results themselves.

use std::fs;

use serde_json::Value;

use crate::process::{json, refusal, run};

#[test]
fn sim_writes_every_output_and_spares_its_inputs() {
    let folder = tempfile::tempdir().unwrap();
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    let line = "sim --prefixes 100 --packets 50k --shortcut --csv a.csv --html a.html --svg a.svg";
    let systems = &json(&folder, line)["systems"];
    assert_eq!(systems.as_object().unwrap().len(), 8);
    assert_eq!(systems["tree-recursive"]["root_load"], systems["tree-recursive"]["lookups"]);
    assert_eq!(systems["tree-shortcut"]["hops"]["min"], 3.0);
    assert!(["a.csv", "a.html", "a.svg"].map(read).iter().all(|text| text.contains("ynthetic")));

    let table = "10.0.0.0/8 1\n10.1.0.0/16 2\n";
    fs::write(folder.path().join("table"), table).unwrap();
    assert!(refusal(&folder, "sim --table table --csv table").contains("also an input"));
    assert!(refusal(&folder, "sim --trace table --html a.html").contains("table: is no trace"));
    assert!(read("table") == table && read("a.html").ends_with("</html>\n"));

    fs::write(folder.path().join("seconds"), "0 0.2\n0.2 0\n").unwrap();
    for study in ["sim --packets 100 --systems alt", "sim multicast --routers 20 --zipf 1"] {
        let line = format!("{study} --latency seconds");
        assert!(refusal(&folder, &line).contains("--latency-unit s"));
        assert!(run(&folder, &format!("{line} --latency-unit s")).contains("between 2 points"));
    }

    assert_eq!(json(&folder, "sim exceptions --table table")["holes"][0]["length"], 16);
    assert!(run(&folder, "sim multicast --routers 200 --zipf 1").contains("chord+pns+mrs+cle"));
}

#[test]
fn seeds_give_the_mean_and_the_interval_of_the_single_runs() {
    let folder = tempfile::tempdir().unwrap();
    let line = "sim --prefixes 50 --packets 5k --systems alt";
    let latency = |results: &Value| results["systems"]["alt"]["latency_ms"]["mean"].clone();
    let [a, b] = [4, 5].map(|seed| latency(&json(&folder, &format!("{line} --seed {seed}"))));
    let [a, b] = [a, b].map(|ms| ms.as_f64().unwrap());
    let both = format!("{line} --seed 4 --seeds 2");
    let estimate = latency(&json(&folder, &both)["means"]);
    // Of two values the standard error is half their distance, and Student's t is 12.706.
    for (key, expected) in [("mean", (a + b) / 2.0), ("margin", 12.706 * (a - b).abs() / 2.0)] {
        assert!((estimate[key].as_f64().unwrap() / expected - 1.0).abs() < 1e-4, "{estimate}");
    }
    assert!(run(&folder, &both).contains(" ± "));
    let too_high = format!("{line} --seed {} --seeds 2", u64::MAX);
    assert!(refusal(&folder, &too_high).contains("--seed is too large"));
}

#[test]
fn every_table_figure_and_json_file_states_its_basis() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("table"), "10.0.0.0/8 1\n10.1.0.0/16 2\n11.0.0.0/8 3\n").unwrap();
    let states_basis = |text: &str| {
        ["Measured: ", "Modelled: ", "Fitted: "].iter().any(|word| text.contains(word))
    };
    let studies = [
        "sim --table table --packets 2k",
        "sim exceptions --table table --packets 2k",
        "sim multicast --routers 20,30 --zipf 0,1 --rounds 2",
    ];
    for (number, study) in studies.into_iter().enumerate() {
        let text = run(&folder, &format!("{study} --figures {number} --html page.html"));
        assert!(text.split("\n\n").skip(1).all(states_basis), "{text}");
        assert!(json(&folder, study)["basis"]["modelled"].is_array());

        let files = fs::read_dir(folder.path().join(number.to_string())).unwrap();
        let mut drawings: Vec<_> = files.map(|file| file.unwrap().path()).collect();
        drawings.retain(|path| path.extension().unwrap() == "svg");
        let page = fs::read_to_string(folder.path().join("page.html")).unwrap();
        assert_eq!(drawings.len(), page.matches("<svg").count(), "{study}");
        for path in drawings {
            assert!(states_basis(&fs::read_to_string(&path).unwrap()), "{path:?}");
            assert!(fs::read_to_string(path.with_extension("csv")).unwrap().lines().count() > 1);
        }
    }
}

#[test]
fn the_number_of_look_ups_is_fitted_only_with_synthetic_traffic() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("table"), "10.0.0.0/8 1\n11.0.0.0/8 2\n").unwrap();
    fs::write(folder.path().join("trace"), "1.0 10.0.0.1 6 40\n2.0 11.0.0.1 6 40\n").unwrap();
    let basis = |traffic| json(&folder, &format!("sim --table table {traffic}"))["basis"].clone();
    assert!(basis("--packets 100")["fitted"].to_string().contains("recursive root"));
    let recorded = basis("--trace trace");
    assert!(recorded["fitted"].is_null() && recorded["measured"][1] == "the traffic", "{recorded}");
}
