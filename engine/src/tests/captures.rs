//! Plays the traffic of real clients, and checks the zone after each step.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use serde_json::Value;
use srp_testkit::rtype::*;
use srp_testkit::{Reply, rcode};

use super::rig::{Rig, START_WALL};

fn captures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/captures")
}

fn steps(path: &Path) -> Vec<Value> {
    std::fs::read_to_string(path)
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn bytes(text: &Value) -> Vec<u8> {
    hex::decode(text.as_str().unwrap()).unwrap()
}

fn texts(list: &Value) -> Vec<String> {
    list.as_array()
        .into_iter()
        .flatten()
        .map(|item| item.as_str().unwrap().to_owned())
        .collect()
}

fn type_of(instance: &str) -> String {
    format!(
        "{}.",
        instance
            .parse::<srp_wire::NameBuf>()
            .unwrap()
            .as_name()
            .parent()
    )
}

/// The records that `live` stands for, each as owner, type and data.
fn expected_records(live: &Value) -> BTreeSet<(String, u16, String)> {
    let mut records = BTreeSet::new();
    for (host, addresses) in live["hosts"].as_object().unwrap() {
        records.extend(texts(addresses).into_iter().map(|address| {
            (
                host.clone(),
                if address.contains(':') { AAAA } else { A },
                address,
            )
        }));
    }
    for (name, service) in live["services"].as_object().unwrap() {
        let txt: String = texts(&service["txt"])
            .iter()
            .map(|text| format!("{:02x}{text}", text.len() / 2))
            .collect();
        records.insert((name.clone(), TXT, txt));
        records.insert((
            name.clone(),
            SRV,
            format!("{} {}", service["port"], service["host"].as_str().unwrap()),
        ));
        let subtypes = texts(&service["subtypes"])
            .into_iter()
            .map(|label| format!("{label}._sub.{}", type_of(name)));
        records.extend(
            subtypes
                .chain([type_of(name)])
                .map(|owner| (owner, PTR, name.clone())),
        );
    }
    records
}

fn play(path: &Path) {
    // The scenarios wait out the longest key lease that OpenThread's server grants.
    let mut rig = Rig::new("leases.key_max = \"189h\"");
    let steps = steps(path);
    // Asking for all that any step has also shows what should be gone, or not there yet.
    let questions: BTreeSet<_> = steps
        .iter()
        .flat_map(|step| expected_records(&step["live"]))
        .map(|(owner, rtype, _)| (owner, rtype))
        .collect();
    for step in &steps {
        let context = format!("{}: {}", path.display(), step["step"]);
        let wall = step["now"]
            .as_u64()
            .map(|seconds| seconds * 1000)
            .or(step["at_ms"].as_u64().map(|since| START_WALL + since));
        rig.wait(wall.map_or(0, |wall| wall - rig.time.wall));
        let reply = rig.exchange(&bytes(&step["request"]));
        assert_eq!(reply.rcode, step["rcode"], "{context}: {}", reply.cause());

        let answers = questions
            .iter()
            .flat_map(|(owner, rtype)| rig.query(owner, *rtype).answers);
        let found: BTreeSet<_> = answers
            .map(|record| match record.rtype {
                TXT => (record.owner, TXT, hex::encode(record.data)),
                SRV => (
                    record.owner,
                    SRV,
                    record.text.splitn(3, ' ').last().unwrap().into(),
                ),
                other => (record.owner, other, record.text),
            })
            .collect();
        assert_eq!(found, expected_records(&step["live"]), "{context}");
        let census = rig.registry.census();
        let count = |kind: &str| step["live"][kind].as_object().unwrap().len();
        assert_eq!(
            (census.published_hosts, census.services),
            (count("hosts"), count("services")),
            "{context}"
        );
        for name in ["hosts", "services"]
            .iter()
            .flat_map(|kind| texts(&step["deleted"][kind]))
        {
            assert!(
                rig.holder(&name).is_some(),
                "{context}: {name} is still held"
            );
        }
    }
}

fn play_folder(folder: &str, scenarios: usize) {
    let paths: Vec<_> = std::fs::read_dir(captures().join(folder))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert_eq!(paths.len(), scenarios);
    paths.iter().for_each(|path| play(path));
}

#[test]
fn openthread_scenarios() {
    play_folder("openthread", 19);
}

#[test]
fn apple_scenarios() {
    play_folder("apple", 10);
}

#[test]
fn timed_scenarios() {
    play_folder("timed", 3);
}

#[test]
fn openthread_queries_get_the_answers_of_its_own_server() {
    let mut rig = Rig::new("");
    for step in steps(&captures().join("openthread-queries.jsonl")) {
        let ours = rig.exchange(&bytes(&step["request"]));
        let theirs = Reply::parse_leniently(&bytes(&step["response"]));
        assert_eq!(ours.rcode, step["rcode"], "{}", step["step"]);
        assert_eq!(
            (&ours.questions, ours.texts()),
            (&theirs.questions, theirs.texts()),
            "{}",
            step["step"]
        );
        // Its server also adds TXT to SRV and SRV to TXT, which RFC 6763 §12 does not ask for.
        let is_asked_for = |record: &&srp_testkit::Record| match ours.questions[0].1 {
            PTR => true,
            SRV => record.rtype == AAAA,
            _ => false,
        };
        let has = |wanted: &srp_testkit::Record| {
            ours.additional
                .iter()
                .any(|record| (&record.owner, &record.text) == (&wanted.owner, &wanted.text))
        };
        assert!(
            theirs.additional.iter().filter(is_asked_for).all(has),
            "{}: {ours:?}",
            step["step"]
        );
    }
}

#[test]
fn a_change_to_any_signed_byte_of_a_real_update_is_not_accepted() {
    let request =
        bytes(&steps(&captures().join("openthread/first_registration.jsonl"))[0]["request"]);
    // The class and TTL of the SIG record are outside what it signs (RFC 2931 §3.1).
    let unsigned = request.len() - 92..request.len() - 86;
    let mut rig = Rig::new("");
    for index in (0..request.len()).filter(|index| !unsigned.contains(index)) {
        let mut damaged = request.clone();
        damaged[index] ^= 1;
        assert_ne!(rig.exchange(&damaged).rcode, rcode::NOERROR, "byte {index}");
    }
    assert_eq!(rig.registry.census().hosts, 0);
}
