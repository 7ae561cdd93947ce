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
