//! The checks of each type's RDATA, on the cases in `formats.txt`.

use super::read;

#[test]
fn data_loads_only_if_secondaries_take_it() {
    let lines = include_str!("formats.txt").lines();
    for line in lines.filter(|line| !line.is_empty() && !line.starts_with(';')) {
        let (verdict, case) = line.split_once(' ').unwrap();
        let (data, expected) = case.split_once(" => ").unwrap_or((case, ""));
        match (verdict, read(&format!("a {data}"))) {
            ("good", Ok(records)) => assert!(records[0].ends_with(expected), "{line}: {records:?}"),
            ("bad", Err(error)) => assert!(error.contains(expected), "{line}: {error}"),
            (_, outcome) => panic!("{line}: {outcome:?}"),
        }
    }
}

#[test]
fn records_that_differ_only_in_the_case_of_a_name_are_one() {
    let records = read("a KX 1 B.example.\na KX 1 b.EXAMPLE.\na URI 1 1 \"B\"\na URI 1 1 \"b\"");
    assert_eq!(records.unwrap().len(), 3);
}
