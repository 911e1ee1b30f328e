use crate::Desk;

#[test]
fn the_documented_runs_end_within_tolerance() {
    let desk = Desk::new();
    for (line, tolerance) in [
        ("simulate --pods 5 --shards 1000 --hash md5 --keys 10000 --zipf 0 --tolerance 2", 0.02),
        ("simulate --pods 10 --keys 100000 --zipf 1", 0.1),
    ] {
        let report = desk.json(line);
        let figure = |pointer: &str| report.pointer(pointer).unwrap().as_f64().unwrap();
        assert!(figure("/before/spread") > tolerance && figure("/after/spread") <= tolerance, "{report}");
        assert!(figure("/loadMoved") <= 2.0 * figure("/loadAboveShares"));
        assert!(desk.ok(line).starts_with("ROUND"));
    }
    assert!(desk.ok("simulate --pods 10 --keys 1000 --zipf 2 --split").contains("so it is one key"));
}

#[test]
fn a_file_of_loads_reads_the_same_however_it_was_saved() {
    let desk = Desk::new();
    let run = |head: &str, line: fn(u32) -> String| {
        desk.ok_with(
            "simulate --loads-file - -o json",
            head.to_owned() + &(1..300).map(line).collect::<String>(),
        )
    };
    let plain = run("", |n| format!("a key {n},{n}.5\n"));
    assert_eq!(run("\u{feff}key,load\r\n", |n| format!("\"a key {n}\",\"{n}.5\"\r\n")), plain);
    assert_eq!(run("", |n| format!("a key {n}\t{n}.5\n")), plain);
    assert_eq!(run("", |n| format!("a key {n}   {n}.5 \n")), plain);
    for (text, cause) in [
        ("a,1\nb,-2\n", "negative"),
        ("a,1\nb\n", "not a number"),
        ("a;1,5\n", "not a number"),
        ("a,1e99\n", "limit"),
        ("a,0\n", "no key with a load"),
    ] {
        desk.refuses("simulate --loads-file -", text, cause);
    }
    desk.refuses("simulate --split", "", "--zipf");
}
