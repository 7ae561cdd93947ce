//! Keeps the sample file and the reference true to the code.

use std::collections::BTreeSet;

use super::check;
use crate::base::config::Config;

const SAMPLE: &str = include_str!("../../srp-engine.toml");

/// The sample with its settings uncommented. In it, exactly one space after a `#` marks prose.
fn uncommented(with_examples: bool) -> String {
    let settings = SAMPLE
        .lines()
        .filter_map(|line| match line.strip_prefix('#') {
            Some(rest) if rest.starts_with(' ') && !rest.starts_with("  ") => None,
            Some(rest) => (with_examples || !rest.ends_with("# example")).then_some(rest),
            None => Some(line),
        });
    settings.collect::<Vec<_>>().join("\n")
}

/// Every `table.key`, read from the indentation of the debug form.
fn all_keys() -> BTreeSet<String> {
    let mut table = "";
    let mut keys = BTreeSet::new();
    let debug = format!("{:#?}", Config::default());
    for (field, _) in debug.lines().filter_map(|line| line.split_once(": ")) {
        let name = field.trim_start();
        match field.len() - name.len() {
            4 => table = name,
            8 => _ = keys.insert(format!("{table}.{name}")),
            _ => {}
        }
    }
    keys
}

#[test]
fn the_sample_shows_the_defaults() {
    for text in [SAMPLE, &uncommented(false)] {
        assert_eq!(toml::from_str::<Config>(text).unwrap(), Config::default());
    }
}

#[test]
fn the_sample_names_every_key_with_a_valid_value() {
    let text = uncommented(true);
    assert!(check::check(&toml::from_str(&text).unwrap()).is_ok());
    let mut named = BTreeSet::new();
    for (table, keys) in text.parse::<toml::Table>().unwrap() {
        let keys = keys.as_table().unwrap().keys();
        named.extend(keys.map(|key| format!("{table}.{key}")));
    }
    assert_eq!(named, all_keys());
}

#[test]
fn the_reference_names_every_key_and_flag() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/configuration.md");
    let reference = std::fs::read_to_string(path).unwrap();
    for key in all_keys() {
        assert!(reference.contains(&format!("| `{key}` |")), "{key}");
    }
    let command = crate::command();
    for flag in command.get_arguments().filter_map(clap::Arg::get_long) {
        assert!(reference.contains(&format!("`--{flag}")), "--{flag}");
    }
}
