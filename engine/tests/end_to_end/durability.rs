//! What survives crashes, restarts and a full disk, with the real process on a real file system.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Engine, Service, Signer, Transport, Update, eventually, full, say_skipped};

use crate::{PROGRAM, engine};

const DEVICES: usize = 150;

/// The update that a device sends at its boot `number`. Its two services must appear and disappear
/// together.
fn boot(device: usize, number: usize) -> Update {
    let service = |letter| format!("{letter}{number}._d{device}._tcp");
    Update::new(&format!("h{device}"))
        .service(&service("a"))
        .service(&service("b"))
        .ras()
}

/// Returns the number of the boot whose services the zone has for a device, if any.
fn boot_in_zone(client: &mut srp_testkit::Client, device: usize) -> Option<usize> {
    let found = client.lookup(&format!("_d{device}._tcp"), PTR);
    let number = found.first()?[1..]
        .split('.')
        .next()
        .unwrap()
        .parse()
        .unwrap();
    assert_eq!(
        found,
        boot(device, number)
            .services
            .iter()
            .map(|service| full(&service.name))
            .collect::<Vec<_>>()
    );
    Some(number)
}

/// Makes `dir` a copy of the state that a release of this storage format wrote.
pub(crate) fn copy_fixture(format: u32, dir: &Path) {
    let fixture = format!("{}/tests/state-format-{format}", env!("CARGO_MANIFEST_DIR"));
    std::fs::create_dir(dir).unwrap();
    for (name, bytes) in journal_files(Path::new(&fixture)) {
        std::fs::write(dir.join(name), bytes).unwrap();
    }
}

pub(crate) fn journal_files(dir: &Path) -> BTreeMap<String, Vec<u8>> {
    let files = std::fs::read_dir(dir)
        .unwrap()
        .map(|entry| entry.unwrap())
        .filter(|entry| entry.file_type().unwrap().is_file())
        // Key tables are a cache, which the engine writes whenever it is idle.
        .filter(|entry| {
            !entry
                .file_name()
                .as_encoded_bytes()
                .starts_with(b"key-tables")
        });
    files
        .map(|entry| {
            (
                entry.file_name().into_string().unwrap(),
                std::fs::read(entry.path()).unwrap(),
            )
        })
        .collect()
}

#[test]
fn after_sigkill_in_mid_storm_all_that_was_acknowledged_is_there_on_any_number_of_shards() {
    let keys: Vec<_> = (0..DEVICES).map(|_| Signer::p256()).collect();
    let mut engine = engine("", &[]);
    let mut known: Vec<Option<usize>> = vec![None; DEVICES];
    for (number, shards) in ["3", "1", "4", "2"].into_iter().enumerate() {
        let mut client = engine.udp();
        let serial = client.serial();
        let updates: Vec<_> = (0..DEVICES).map(|device| boot(device, number)).collect();
        let device_of: HashMap<_, _> = updates
            .iter()
            .enumerate()
            .map(|(device, update)| (update.id, device))
            .collect();
        let mut messages = updates
            .iter()
            .zip(&keys)
            .map(|(update, key)| update.sign(key))
            .collect::<Vec<_>>()
            .into_iter();
        // Forty updates stay in flight until the engine is killed.
        messages
            .by_ref()
            .take(40)
            .for_each(|message| client.send(&message));
        let mut replies = Vec::new();
        for message in messages.take(30 + 25 * number) {
            replies.push(client.receive());
            client.send(&message);
        }
        engine.kill();
        client.set_timeout(Duration::from_millis(50));
        replies.extend(std::iter::from_fn(|| client.try_receive().ok()));
        for reply in replies {
            assert_eq!(reply.rcode, NOERROR);
            known[device_of[&reply.id]] = Some(number);
        }

        engine.start(&["--shards", shards]);
        let mut client = engine.udp();
        assert!(client.serial() > serial);
        for (device, known) in known.iter_mut().enumerate() {
            let found = boot_in_zone(&mut client, device);
            assert!(
                found == *known || found == Some(number),
                "device {device}: {found:?}, not {known:?}"
            );
            *known = found;
        }
        let stored = known.iter().position(Option::is_some).unwrap();
        let takeover = Update::new(&format!("h{stored}"));
        assert_eq!(client.update(&takeover, &Signer::p256()).rcode, YXDOMAIN);
    }
}

#[test]
fn a_name_that_passed_between_keys_has_only_its_last_owner_after_a_crash() {
    let mut engine = engine("", &[]);
    let keys: Vec<_> = (0..8).map(|_| Signer::p256()).collect();
    let claim = |index: usize| Update::new(&format!("h{index}")).service("shared._x._tcp");
    let mut client = engine.udp();
    for (index, key) in keys.iter().enumerate().take(7) {
        client.register(&claim(index), key);
        client.register(&claim(index).leases(0, 0), key);
    }
    client.register(&claim(7), &keys[7]);
    engine.kill();
    engine.start(&["--shards", "3"]);
    assert_eq!(engine.ready["hosts"], "1");
    assert_eq!(engine.udp().update(&claim(6), &keys[6]).rcode, YXDOMAIN);
    engine.udp().register(&claim(7), &keys[7]);
}

#[test]
fn sigterm_answers_everything_that_it_has_taken_in() {
    for transport in [Transport::Udp, Transport::Tcp] {
        let mut engine = engine("", &[]);
        let key = Signer::p256();
        let mut client = engine.client(transport);
        // Each update of one device needs its own disk sync, so most are still in flight at the
        // signal.
        (0..100).for_each(|number| client.send(&boot(0, number).sign(&key)));
        // The query's answer shows that the updates before it have been read.
        client.send(&srp_testkit::Query::new("", SOA).encode());
        let early = std::iter::repeat_with(|| client.receive())
            .take_while(|reply| reply.answers.is_empty())
            .count();
        engine.stop();
        (early..100).for_each(|_| assert_eq!(client.receive().rcode, NOERROR));
        engine.start(&[]);
        assert_eq!(boot_in_zone(&mut engine.udp(), 0), Some(99));
    }
}

#[test]
fn after_a_restart_stored_keys_get_their_tables_before_their_devices_return() {
    let keys: Vec<_> = (0..20).map(|_| Signer::p256()).collect();
    let boot_all = |engine: &Engine, number| {
        for (device, key) in keys.iter().enumerate() {
            engine.udp().register(&boot(device, number), key);
        }
    };
    let cache = |engine: &Engine, field: &str| {
        let status = engine.json(&["status"]);
        status["key_cache"][field].as_u64().unwrap()
    };
    let mut engine = engine("", &[]);
    boot_all(&engine, 0);
    engine.stop();
    engine.start(&[]);
    eventually("every key has a table", || cache(&engine, "tables") == 20);
    boot_all(&engine, 1);
    assert_eq!((cache(&engine, "hits"), cache(&engine, "misses")), (20, 0));
}

#[test]
fn an_ephemeral_engine_writes_nothing_and_forgets() {
    let mut engine = engine("", &["--ephemeral"]);
    engine.udp().register(&boot(0, 0), &Signer::p256());
    engine.stop();
    engine.start(&["--ephemeral"]);
    assert!(!engine.path("state").exists() && boot_in_zone(&mut engine.udp(), 0).is_none());
}

#[test]
fn a_second_engine_on_the_same_directory_is_refused() {
    let first = engine("", &[]);
    let dir = first.path("state");
    let (status, said) = Engine::prepare(PROGRAM, "")
        .try_start(&["--state-dir", dir.to_str().unwrap()])
        .unwrap_err();
    assert!(
        status.code() == Some(1)
            && said.contains(dir.to_str().unwrap())
            && said.contains("another"),
        "{said}"
    );
    first.udp().register(&boot(0, 0), &Signer::p256());
}

#[test]
fn a_torn_last_write_is_recovered_and_other_damage_stops_the_start_and_touches_nothing() {
    let mut engine = engine("", &[]);
    (0..5).for_each(|device| _ = engine.udp().register(&boot(device, 0), &Signer::p256()));
    engine.kill();
    let (name, whole) = journal_files(&engine.path("state"))
        .into_iter()
        .max_by_key(|(_, bytes)| bytes.len())
        .unwrap();
    let path = engine.path("state").join(name);

    let mut damaged = whole.clone();
    damaged[whole
        .windows(3)
        .position(|bytes| bytes == b"\x02h1")
        .unwrap()
        + 1] ^= 1;
    std::fs::write(&path, damaged).unwrap();
    let files = journal_files(&engine.path("state"));
    let (status, said) = engine.try_start(&[]).unwrap_err();
    assert!(
        status.code() == Some(1) && said.contains("damaged") && said.contains("backup"),
        "{said}"
    );
    assert_eq!(journal_files(&engine.path("state")), files);

    let last_write = &whole[whole.len() - 300..whole.len() - 100];
    std::fs::write(&path, [&whole, last_write].concat()).unwrap();
    engine.start(&[]);
    (0..5).for_each(|device| assert_eq!(boot_in_zone(&mut engine.udp(), device), Some(0)));
}

/// A mount point, which is unmounted when this value is dropped.
struct SmallDisk(tempfile::TempDir);

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount")
            .arg("--lazy")
            .arg(self.0.path())
            .output();
    }
}

#[test]
fn a_full_disk_gives_servfail_while_queries_go_on_and_service_resumes() {
    let disk = SmallDisk(tempfile::tempdir().unwrap());
    let mounted = Command::new("mount")
        .args(["-t", "tmpfs", "-o", "size=2m", "tmpfs"])
        .arg(disk.0.path())
        .output();
    if !mounted.is_ok_and(|output| output.status.success()) {
        return say_skipped("mounting a small tmpfs needs root");
    }
    let dir = disk.0.path().join("state");
    let ballast = disk.0.path().join("ballast");
    let flags = ["--state-dir", dir.to_str().unwrap()];
    let mut engine = engine("", &flags);
    let key = Signer::p256();
    let mut client = engine.udp();
    client.register(&boot(0, 0), &key);
    assert!(std::fs::write(&ballast, vec![0; 4 << 20]).is_err());

    let large = boot(0, 1).with(Service {
        txt: vec!["x".repeat(255); 40],
        ..Service::new("big._x._tcp")
    });
    let reply = client.update(&large, &key);
    assert_eq!(
        (reply.rcode, boot_in_zone(&mut client, 0)),
        (SERVFAIL, Some(0))
    );
    engine.log_line(&["SERVFAIL until storage works again"]);

    std::fs::remove_file(ballast).unwrap();
    eventually("storage is healthy", || {
        engine.json(&["status"])["storage"]["failing"] == false
    });
    client.register(&boot(1, 0).service("big._x._tcp"), &Signer::p256());
    engine.kill();
    engine.start(&flags);
    assert_eq!(
        [0, 1].map(|device| boot_in_zone(&mut engine.udp(), device)),
        [Some(0); 2]
    );
}

/// Every release must open what an earlier one stored, so a fixture is never regenerated.
#[test]
fn state_of_format_1_opens_whole_also_once_this_release_has_written_to_it() {
    let mut engine = Engine::prepare(PROGRAM, "");
    copy_fixture(1, &engine.path("state"));
    for _ in 0..2 {
        engine.start(&[]);
        assert_has_the_hosts_of_format_1(&engine);
        let key = Signer::p256();
        engine.udp().register(&Update::new("freed"), &key);
        engine
            .udp()
            .register(&Update::new("freed").leases(0, 0), &key);
        engine.kill();
    }
    let manifest = std::fs::read(engine.path("state/hosts.manifest")).unwrap();
    assert_eq!(manifest[8..12], srp_store::FORMAT_VERSION.to_le_bytes());
}

fn assert_has_the_hosts_of_format_1(engine: &Engine) {
    let mut client = engine.udp();
    assert_eq!(
        (
            engine.ready["hosts"].as_str(),
            client.serial() >= 1_797_000_000
        ),
        ("3", true)
    );
    assert_eq!(
        [client.lookup("lamp", AAAA), client.lookup("lamp", A)],
        [["fd00::1"], ["192.0.2.1"]]
    );
    assert_eq!(
        client.lookup("_L3840._sub._matterc._udp", PTR),
        [full("Lamp v1\\.2._matterc._udp")]
    );
    let resolved = client.exchange(
        &srp_testkit::Query::new("new._matter._tcp", SRV)
            .and("new._matter._tcp", TXT)
            .encode(),
    );
    assert_eq!(
        (resolved.texts(), resolved.answers[0].ttl),
        (
            vec![format!("0 0 5540 {}", full("Lamp")), "k=v".into()],
            7200
        )
    );
    assert_eq!(
        engine.json(&["show", "edwards"])["key_algorithm"],
        "ED25519"
    );
    for reserved in [
        Update::new("away"),
        Update::new("rival").service("old._matter._tcp"),
    ] {
        assert_eq!(client.update(&reserved, &Signer::p256()).rcode, YXDOMAIN);
    }
    // The fixture's leases end late in 2126.
    let left = engine.json(&["show", "lamp"])["lease_seconds_left"]
        .as_u64()
        .unwrap();
    let end = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() + left;
    assert!((4_951_000_000..4_952_000_000).contains(&end), "{end}");
}

#[test]
fn state_of_format_2_opens_whole() {
    let mut engine = Engine::prepare(PROGRAM, "");
    copy_fixture(2, &engine.path("state"));
    engine.start(&[]);
    let mut client = engine.udp();
    assert_eq!(engine.ready["hosts"], "4");
    // The lamp has an instance from each of two runs.
    assert_eq!(
        client.lookup("_matter._tcp", PTR),
        ["first._matter._tcp", "second._matter._tcp"].map(full)
    );
    assert_eq!(
        client.lookup("_I1._sub._matter._tcp", PTR),
        [full("first._matter._tcp")]
    );
    assert_eq!(client.lookup("edwards", A), ["192.0.2.1"]);
    for held in [
        Update::new("away"),
        Update::new("rival").service("old._matterc._udp"),
        Update::new("rival").service("orphan._hap._udp"),
    ] {
        assert_eq!(client.update(&held, &Signer::p256()).rcode, YXDOMAIN);
    }
    client.register(&Update::new("brief"), &Signer::p256());
    // The fixture's leases end late in 2126.
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    for instance in &engine.json(&["show", "lamp"])["instances"]
        .as_array()
        .unwrap()[..2]
    {
        let end = now + instance["lease_seconds_left"].as_u64().unwrap();
        assert!((4_951_000_000..4_952_000_000).contains(&end), "{end}");
    }
}

#[test]
fn state_of_format_3_opens_whole() {
    let mut engine = Engine::prepare(PROGRAM, "");
    copy_fixture(3, &engine.path("state"));
    engine.start(&[]);
    let mut client = engine.udp();
    assert_eq!(engine.ready["hosts"], "4");
    assert_eq!(
        client.lookup("_matterc._udp", PTR),
        [full("00000000000000A4._matterc._udp")]
    );
    assert_eq!(client.lookup("plug", A), ["192.0.2.1"]);
    // The lamp's reserved names are from two runs, and the hexadecimal ones are packed.
    let reserved = [
        "00000000000000A1",
        "00000000000000A2",
        "00000000000000a3",
        "Old name",
    ];
    let shown = engine.json(&["show", "lamp"]);
    let shown = &shown["instances"].as_array().unwrap()[1..];
    assert_eq!(shown.len(), reserved.len());
    for (label, instance) in reserved.into_iter().zip(shown) {
        let name = format!("{label}._matterc._udp");
        assert_eq!(instance["name"], full(&name));
        let rival = Update::new("rival").service(&name.to_lowercase());
        assert_eq!(client.update(&rival, &Signer::p256()).rcode, YXDOMAIN);
        // The fixture's leases end late in 2126.
        let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let end = now + instance["key_lease_seconds_left"].as_u64().unwrap();
        assert!((4_951_000_000..4_952_000_000).contains(&end), "{end}");
    }
    assert_eq!(
        client.update(&Update::new("away"), &Signer::p256()).rcode,
        YXDOMAIN
    );
}

#[test]
fn after_sigkill_the_first_update_of_every_device_finds_its_key_table() {
    let keys: Vec<_> = (0..DEVICES).map(|_| Signer::p256()).collect();
    let mut engine = engine("", &["--shards", "3"]);
    let reboot_all = |engine: &Engine, number| {
        let mut client = engine.udp();
        for (device, key) in keys.iter().enumerate() {
            client.register(&boot(device, number), key);
        }
    };
    reboot_all(&engine, 0);
    let file = engine.path("state/key-tables");
    let whole = (DEVICES * srp_verify::SavedTable::MAX_BYTES) as u64;
    let is_saved = || std::fs::metadata(&file).is_ok_and(|file| file.len() >= whole);
    eventually("the tables are saved", is_saved);
    engine.kill();

    engine.start(&["--shards", "2"]);
    engine.log_line(&["key tables loaded", &format!("tables={DEVICES} to_build=0")]);
    reboot_all(&engine, 1);
    assert_eq!(engine.json(&["status"])["key_cache"]["misses"], 0);
}
