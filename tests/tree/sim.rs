//! The `sim` command. The sim crate tests the results themselves.

use std::fs;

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
