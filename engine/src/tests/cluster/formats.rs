//! What was written by a release means the same to every later one.

use std::path::Path;

use srp_registry::{Host, HostView};

use super::engine::ledger_from;
use super::simulation::CONFIG;
use super::site::{Site, state_of};
use crate::base::config::Config;
use crate::log::cluster::{Checkpoint, terms_of};
use crate::log::journal::Inspection;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests");

/// `SEED=0 SAVE_LOG=FILE` makes the simulation write the fixture for a new format: each value of its
/// log with its length, and then the digest of the state that they lead to.
pub(super) fn save_if_asked(site: &Site) {
    if let Some(path) = std::env::var_os("SAVE_LOG") {
        let framed = |value: &[u8]| [&(value.len() as u32).to_le_bytes(), value].concat();
        let mut bytes: Vec<u8> = site.log.iter().flat_map(|value| framed(value)).collect();
        bytes.extend(srp_verify::sha256(&[&state_of(site.witness.checkpoint())]));
        std::fs::write(path, bytes).unwrap();
    }
}

/// If this fails, engines of two releases would part ways in one cluster. The change needs a new format.
#[test]
fn a_log_of_format_1_leads_to_the_same_state_as_ever() {
    let fixture = std::fs::read(Path::new(FIXTURES).join("cluster-format-1.log")).unwrap();
    let (mut values, digest) = fixture.split_last_chunk::<32>().unwrap();
    let mut site = Site::new(CONFIG);
    while let Some((len, rest)) = values.split_first_chunk() {
        let (value, rest) = rest.split_at(u32::from_le_bytes(*len) as usize);
        site.append(value.to_vec().into());
        values = rest;
    }
    assert!(site.registry.census().hosts > 0);
    assert_eq!(
        srp_verify::sha256(&[&state_of(site.witness.checkpoint())]),
        *digest
    );
}

#[test]
fn a_state_directory_passes_through_a_cluster_with_its_hosts_keys_and_lease_ends() {
    let config = Config::default();
    let held = |hosts: &[Host]| {
        let facts = |host: HostView<'_>| {
            let names = Vec::from_iter(host.held_names().map(|name| name.as_name().to_string()));
            (
                names,
                host.key.record_data().to_vec(),
                Vec::from_iter(host.ends()),
            )
        };
        let mut all = Vec::from_iter(hosts.iter().map(|host| facts(host.view())));
        all.sort();
        all
    };
    let stored = Inspection::of(&Path::new(FIXTURES).join("state-format-1")).unwrap();
    let before = held(&stored.hosts);
    let state = stored.into_state(config.leases.grace.millis());
    let (stopped_at, serial) = (state.stopped_at, state.serial);
    let first = Checkpoint::first(state.hosts, stopped_at, serial, terms_of(&config));
    let dir = tempfile::tempdir().unwrap();
    let exported = ledger_from(first, &config).0.checkpoint().into_state();
    exported.write_into(dir.path()).unwrap();

    let after = Inspection::of(dir.path()).unwrap();
    assert!(before.len() == 3 && before == held(&after.hosts));
    let after = after.into_state(0);
    assert_eq!((after.stopped_at, after.serial), (stopped_at, serial));
}
