//! One real device.

use std::os::unix::fs::PermissionsExt;

use crate::harness::run;
use crate::mock::{Mock, Quirk};

#[test]
fn a_key_file_keeps_a_name_across_runs() {
    for (quirk, echo) in [
        (Quirk::None, "SRP-RAS echoed"),
        (Quirk::IgnoresRemoveAll, "SRP-RAS not echoed"),
    ] {
        let mock = Mock::start(quirk);
        let directory = tempfile::tempdir().unwrap();
        let register = |key: &str, flags: &str| {
            run(&format!(
                "register --server {} --key {} --host lamp {flags}",
                mock.address,
                directory.path().join(key).display()
            ))
        };

        let first = register("a.pem", "--address 192.0.2.1 --service _old._tcp --port 1");
        assert!(
            first.status == 0
                && first
                    .stdout
                    .contains(&format!("lease 7200 s, key lease 1209600 s, {echo}")),
            "{}",
            first.stdout
        );
        assert_eq!(
            directory
                .path()
                .join("a.pem")
                .metadata()
                .unwrap()
                .permissions()
                .mode()
                & 0o777,
            0o600
        );

        let second = register(
            "a.pem",
            "--address 2001:db8::1 --service _ipp._tcp --port 631 --instance Desk --txt a={b} --subtype _s",
        );
        assert_eq!(second.status, 0);
        let zone = mock
            .registrar()
            .zone()
            .join("\n")
            .replace(".default.service.arpa.", "");
        assert_eq!(
            zone,
            "Desk._ipp._tcp SRV 0 0 631 lamp\nDesk._ipp._tcp TXT a={b}\n_ipp._tcp PTR Desk._ipp._tcp\n\
             _s._sub._ipp._tcp PTR Desk._ipp._tcp\nlamp AAAA 2001:db8::1"
        );

        let stranger = register("b.pem", "--address 192.0.2.2");
        assert!(stranger.status == 1 && stranger.stdout.contains("YXDOMAIN"));
        assert_eq!(register("a.pem", "--remove").status, 0);
        assert!(mock.registrar().zone().is_empty());
    }
}

#[test]
fn a_real_key_never_shares_a_nonce() {
    let mock = Mock::start(Quirk::None);
    let directory = tempfile::tempdir().unwrap();
    let line = format!(
        "register --server {} --key {}/a.pem --profile matter",
        mock.address,
        directory.path().display()
    );
    (0..60).for_each(|_| assert_eq!(run(&line).status, 0));
    // Sixty draws from the fleet's pool of 256 would almost surely repeat one.
    let nonces: std::collections::HashSet<_> = mock
        .registrar()
        .heard
        .iter()
        .map(|heard| heard.bytes.last_chunk::<64>().unwrap()[..32].to_vec())
        .collect();
    assert_eq!((nonces.len(), mock.registrar().zone().len()), (60, 13));
}

#[test]
fn a_file_that_is_no_key_is_left_alone() {
    let mock = Mock::start(Quirk::None);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "notes").unwrap();
    let outcome = run(&format!(
        "register --server {} --key {} --host a --address 192.0.2.1",
        mock.address,
        file.path().display()
    ));
    assert!(outcome.status == 2 && outcome.stderr.contains("P-256"));
    assert_eq!(std::fs::read_to_string(&file).unwrap(), "notes");
}
