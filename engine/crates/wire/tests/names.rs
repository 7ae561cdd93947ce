//! Names as text and as labels.

use srp_wire::{Name, NameBuf, NameTextError};

fn name(text: &str) -> NameBuf {
    text.parse().expect("a valid name")
}

#[test]
fn every_byte_survives_text_and_prints_as_plain_ascii() {
    for byte in 0..=u8::MAX {
        let bytes = [2, byte, b'7', 1, b'x'];
        let text = Name::from_labels(&bytes).to_string();
        assert!(
            text.bytes().all(|printed| printed.is_ascii_graphic()),
            "{text:?}"
        );
        assert_eq!(name(&text).as_name().as_bytes(), bytes);
    }
}

#[test]
fn bad_text_names_its_fault() {
    let long_name = vec!["a".repeat(63); 4].join(".");
    for (text, error) in [
        ("a..b", NameTextError::EmptyLabel),
        (".a", NameTextError::EmptyLabel),
        (&"a".repeat(64), NameTextError::LongLabel),
        (&long_name, NameTextError::LongName),
        ("a\\", NameTextError::Escape),
        ("a\\25", NameTextError::Escape),
        ("a\\256", NameTextError::Escape),
    ] {
        assert_eq!(text.parse::<NameBuf>().err(), Some(error), "{text}");
    }
}

#[test]
fn a_zone_is_matched_by_whole_labels() {
    let zone = name("service.arpa");
    let relative = |text| {
        name(text)
            .as_name()
            .relative_to(zone.as_name())
            .map(|above| above.to_string())
    };
    assert_eq!(relative("Lamp.SERVICE.arpa."), Some("Lamp".into()));
    assert_eq!(relative("service.arpa"), Some(String::new()));
    assert_eq!(relative("myservice.arpa"), None);
    assert_eq!(relative("arpa"), None);
    // The label's bytes end exactly as the zone's begin.
    assert_eq!(relative("x\\007service.arpa"), None);
}

#[test]
fn only_whole_labels_of_legal_length_are_well_formed() {
    let labels = |lengths: &[u8]| -> Vec<u8> {
        let label = |&len: &u8| [vec![len], vec![b'a'; len.into()]].concat();
        lengths.iter().flat_map(label).collect()
    };
    for (bytes, expected) in [
        (labels(&[]), true),
        (labels(&[63, 63, 63, 61]), true),
        (labels(&[63, 63, 63, 62]), false),
        (labels(&[64]), false),
        (labels(&[1, 0]), false),
        (b"\x01a\x02b".to_vec(), false),
    ] {
        assert_eq!(
            Name::from_labels(&bytes).is_well_formed(),
            expected,
            "{bytes:?}"
        );
    }
}

#[test]
fn names_join_and_split_at_labels() {
    let joined = NameBuf::join(&[name("a.b").as_name(), Name::EMPTY, name("c").as_name()]).unwrap();
    let suffixes = joined.as_name().suffixes().map(|suffix| suffix.to_string());
    assert_eq!(suffixes.collect::<Vec<_>>(), ["a.b.c", "b.c", "c"]);
    assert_eq!(NameBuf::join(&[name(&"a".repeat(63)).as_name(); 4]), None);
}
