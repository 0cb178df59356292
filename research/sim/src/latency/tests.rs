use super::*;

/// Writes `files`, and loads the first with the second as its places if that is a CSV file.
fn load(files: &[(&str, &str)], itr: Option<&str>) -> Result<Latency, String> {
    load_in(None, files, itr)
}

fn load_in(
    latency_unit: Option<LatencyUnit>,
    files: &[(&str, &str)],
    itr: Option<&str>,
) -> Result<Latency, String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let places = files.get(1).filter(|file| file.0.ends_with(".csv"));
    let options = Options {
        latency: Some(folder.path().join(files[0].0)),
        places: places.map(|file| folder.path().join(file.0)),
        latency_unit,
        itr: itr.map(str::to_owned),
        ..Options::default()
    };
    Latency::load(&options).map_err(|error| error.to_string())
}

fn round_trip_ms(latency: &Latency, a: u32, b: u32) -> u64 {
    let from = Place { point: a, network: 1 };
    let to = Place { point: b, network: 2 };
    assert_eq!(latency.one_way(from, to), latency.one_way(to, from));
    assert_eq!(latency.one_way(from, from), 0);
    2 * latency.one_way(from, to) / 1_000_000
}

const PLACES: &str = "id,name,country,latitude,longitude\n\
    7,\"New York, NY\",us,40.71,-74.01\n8,London,GB,51.51,-0.13\n9,Paris,FR,48.86,2.35\n";

#[test]
fn a_matrix_is_made_symmetric_and_whole() {
    let latency = load(&[("m", "0 10 -1\n12 0 30\nNaN 30 0\n")], Some("2")).unwrap();
    let times = [(0, 1), (0, 2), (2, 2)].map(|(a, b)| round_trip_ms(&latency, a, b));
    assert_eq!(times, [10, 40, 30]);
    assert_eq!((latency.vantage, latency.core[0]), (2, 1));
}

#[test]
fn files_as_spreadsheets_save_them_give_the_same_times() {
    for text in [
        "Pings\n\nsource\tdestination\tavg\nSão Paulo\tB\t10.5\n\t\t\n",
        "sep=;\nsource;destination;avg\nSão Paulo;B;10,5\n;;\n",
        ",São Paulo,B\nSão Paulo,,10.5\nB,10.5,n/a\n",
    ] {
        let latency = load(&[("file", text)], None).unwrap();
        assert_eq!((latency.name(0), latency.round_trip_ms(0, 1)), ("São Paulo", 10.5), "{text}");
    }
}

#[test]
fn pings_fall_back_on_distance() {
    let pings = "source,destination,min,avg\n7,9,1,80\n8,9,1,8\n";
    let latency = load(&[("pings", pings), ("places.csv", PLACES)], None).unwrap();
    assert_eq!([round_trip_ms(&latency, 0, 1), round_trip_ms(&latency, 0, 2)], [80, 161]);
    assert_eq!(latency.name(latency.vantage), "Paris");
}

#[test]
fn networks_stand_in_or_near_their_country() {
    let latency = load(&[("places", PLACES)], Some("new york, ny")).unwrap();
    assert_eq!(latency.vantage, 0);
    assert_eq!(latency.points_for(Some("US")), [0]);
    assert_eq!(latency.points_for(Some("IE")), [1]);
    assert_eq!(latency.points_for(None), [0, 1, 2]);
}

#[test]
fn iplane_gives_shortest_paths_between_the_best_pops() {
    let links =
        "1 10 2 20 5\n2 20 3 30 7\n1 10 3 30 50\n3 30 4 30 100\n2 20 5 40 -9999\n8 80 9 90 1\n";
    let files = [("inter_pop_links.txt", links), ("ip_to_pop_mapping.txt", "192.0.2.1 4\n")];
    let latency = load(&files, Some("192.0.2.1")).unwrap();
    assert_eq!(latency.name(latency.vantage), "AS30");
    assert_eq!(latency.name(latency.core[0]), "AS20");
    assert_eq!([round_trip_ms(&latency, 0, 2), round_trip_ms(&latency, 1, 3)], [12, 7]);
    assert_eq!((latency.point_of(40), latency.point_of(80)), (Some(3), None));
}

#[test]
fn mistakes_name_their_place_and_cure() {
    let error = |text, itr| load(&[("m", text)], itr).err().unwrap();
    assert!(
        error("0 1\n1\n", None).ends_with("m:2: a matrix of 2 columns needs 2 rows of 2 times")
    );
    assert!(error("0 1\n1 x\n", None).contains("m:2: field 2 should be a round-trip time"));
    assert!(error("0 0\n0 0\n", None).contains("no time between \"1\" and \"0\""));
    assert!(error("0 1\n1 0\n", Some("Oslo")).ends_with("try \"0\" or \"1\""));
    assert!(error(",0,1\n0,0,5\n1,5,0\n", None).contains("if this row numbers the columns"));
    assert!(error("from,to,ms\na,b,1,5\n", None).contains("m:2: this row has more fields"));
    assert!(error("lat,lon\n91,0\n", None).contains("a latitude from -90 to 90"));
}

#[test]
fn times_in_another_unit_are_refused_until_it_is_given() {
    for (unit, text) in [
        ("s", "0 0.25 0.5\n0.25 0 90.5\n0.5 90.5 0\n"),
        ("s", "from,to,rtt\na,b,0.25\n"),
        ("us", "0 250000\n250000 0\n"),
    ] {
        let error = load(&[("m", text)], None).err().unwrap();
        assert!(error.contains(&format!("give --latency-unit {unit} if so")), "{error}");
        let latency = load_in(unit.parse().ok(), &[("m", text)], None).unwrap();
        assert_eq!(latency.round_trip_ms(0, 1), 250.0);
    }
}

#[test]
fn short_times_are_milliseconds_if_the_user_or_the_header_says_so() {
    let given = load_in(Some(LatencyUnit::Milliseconds), &[("m", "0 0.25\n0.25 0\n")], None);
    let headed = load(&[("m", "from,to,ms\na,b,0.25\n")], None);
    for latency in [given, headed] {
        assert_eq!(latency.unwrap().round_trip_ms(0, 1), 0.25);
    }
}

#[test]
fn a_city_is_the_same_in_any_letter_case() {
    let pings = "from,to,avg\nSão Paulo,Oslo,200\nOSLO,SÃO PAULO,190\n";
    let latency = load(&[("pings", pings)], Some("oslo")).unwrap();
    assert_eq!((latency.point_count(), latency.vantage), (2, 1));
    assert_eq!(latency.round_trip_ms(0, 1), 190.0);

    let pings = "from,to,avg\nlondon,PARIS,8\nparis,7,80\n";
    let matrix = "london,0,8,-1\nPARIS,8,0,80\n\"new york, ny\",-1,80,0\n";
    for text in [pings, matrix] {
        let latency = load(&[("file", text), ("places.csv", PLACES)], None).unwrap();
        assert_eq!([0, 1, 2].map(|point| latency.name(point)), ["London", "Paris", "New York, NY"]);
        // This pair is estimated from the coordinates.
        assert_eq!(round_trip_ms(&latency, 0, 2), 161);
    }
}
