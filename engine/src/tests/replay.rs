//! The replay guard, and what it lets through.

use srp_testkit::rcode::*;
use srp_testkit::rtype::PTR;
use srp_testkit::{Service, Signer, Update, full};

use super::rig::{Rig, START_WALL};

const GUARD_ALL: &str = "updates.replay_guard = 'all'";

fn boot(number: usize) -> Update {
    Update::new("lamp")
        .service(&format!("boot{number}._x._tcp"))
        .ras()
}

#[test]
fn a_superseded_update_is_refused_for_two_minutes_from_its_receipt_whatever_its_signature() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let old = boot(0);
    rig.register(&old, &key);
    rig.wait(100_000);
    rig.register(&boot(1), &key);
    rig.wait(19_999);
    // Signing again gives other signature bytes over the same message.
    assert_eq!(
        rig.update(&old, &key).cause(),
        "replay of a superseded update"
    );
    assert_eq!(rig.lookup("_x._tcp", PTR), [full("boot1._x._tcp")]);
    rig.wait(1);
    rig.register(&old, &key);
}

#[test]
fn a_removal_that_only_changes_another_host_is_remembered_by_the_registration_behind_it() {
    let mut rig = Rig::new(GUARD_ALL);
    let key = Signer::p256();
    rig.register(&Update::new("other").service("one._x._tcp"), &key);
    let removal = Update::new("lamp").remove("one._x._tcp").leases(0, 0);
    for update in [&removal, &boot(0)] {
        rig.deliver(&update.sign(&key), ([127, 0, 0, 1], 1024).into());
    }
    rig.settle();
    let rcodes = Vec::from_iter(rig.replies().iter().map(|(_, reply)| reply.rcode));
    assert_eq!(rcodes, [NOERROR; 2]);
    assert_eq!(rig.update(&removal, &key).rcode, REFUSED);
    assert_eq!(rig.lookup("_x._tcp", PTR), [full("boot0._x._tcp")]);
}

#[test]
fn a_retransmission_succeeds_and_so_does_a_retry_under_a_new_id() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let first = boot(0);
    let bytes = first.sign(&key);
    assert_eq!(
        [rig.exchange(&bytes).rcode, rig.exchange(&bytes).rcode],
        [NOERROR; 2]
    );
    rig.register(&boot(1), &key);
    rig.register(
        &Update {
            id: !first.id,
            ..first
        },
        &key,
    );
}

#[test]
fn four_superseded_updates_are_remembered_also_across_a_restart() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let boots: Vec<_> = (0..6).map(boot).collect();
    boots
        .iter()
        .for_each(|update| _ = rig.register(update, &key));
    rig.restart(1, 1000);
    let rcodes: Vec<_> = boots[..5]
        .iter()
        .rev()
        .map(|update| rig.update(update, &key).rcode)
        .collect();
    assert_eq!(rcodes, [REFUSED, REFUSED, REFUSED, REFUSED, NOERROR]);
}

#[test]
fn a_late_copy_of_a_removal_does_not_wipe_the_registration_after_it() {
    let mut rig = Rig::new(GUARD_ALL);
    let key = Signer::p256();
    // First of a host that is unknown, then of one that is there.
    for number in 0..2 {
        let removal = Update::new("lamp").leases(0, 0);
        rig.register(&removal, &key);
        rig.register(&boot(number), &key);
        assert_eq!(rig.update(&removal, &key).rcode, REFUSED);
    }
}

#[test]
fn an_earlier_inception_is_refused_for_two_minutes_by_the_engines_clock() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let now = (START_WALL / 1000) as u32;
    let timed = |validity| Update {
        validity,
        ..boot(0)
    };
    let latest = timed((now - 100, now + 9000));
    // Copies of the latest update do not make the refusal last longer.
    for pause in [0, 119_999] {
        rig.wait(pause);
        rig.register(&latest, &key);
        assert_eq!(
            rig.update(&timed((now - 101, now + 900)), &key).rcode,
            REFUSED
        );
    }
    rig.wait(1);
    rig.register(&timed((now - 101, now + 900)), &key);
    rig.register(&timed((0, 0)), &key);
}

#[test]
fn a_window_of_zero_turns_the_guard_off() {
    let mut rig = Rig::new("updates.replay_window = 0");
    let key = Signer::p256();
    let old = boot(0);
    [&old, &boot(1), &old]
        .into_iter()
        .for_each(|update| _ = rig.register(update, &key));
    assert_eq!(rig.lookup("_x._tcp", PTR), [full("boot0._x._tcp")]);
}

#[test]
fn a_device_with_no_clock_may_send_its_first_message_again_after_a_reboot() {
    for (config, rcode, text) in [("", NOERROR, "k=v"), (GUARD_ALL, REFUSED, "k=w")] {
        let mut rig = Rig::new(config);
        let key = Signer::p256();
        let first = Update::new("lamp").service("a._x._tcp").sign(&key);
        assert_eq!(rig.exchange(&first).rcode, NOERROR);
        let changed = Service {
            txt: vec!["k=w".into()],
            ..Service::new("a._x._tcp")
        };
        rig.register(&Update::new("lamp").with(changed), &key);
        assert_eq!(rig.exchange(&first).rcode, rcode);
        assert_eq!(rig.lookup("a._x._tcp", srp_testkit::rtype::TXT), [text]);
    }
}

#[test]
fn a_device_may_correct_a_clock_that_ran_fast() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let now = (START_WALL / 1000) as u32;
    for clock in [now + 600, now] {
        let validity = (clock - 900, clock + 900);
        rig.register(
            &Update {
                validity,
                ..Update::new("lamp")
            },
            &key,
        );
    }
}

#[test]
fn no_wrong_clock_at_a_start_makes_a_refusal_last() {
    for jump in [-(START_WALL as i64), -86_400_000, 0] {
        let mut rig = Rig::new("");
        let key = Signer::p256();
        let old = boot(0);
        rig.register(&old, &key);
        rig.register(&boot(1), &key);
        rig.stop_and_start(jump);
        rig.wait(119_999);
        assert_eq!(rig.update(&old, &key).rcode, REFUSED);
        rig.wait(1);
        rig.register(&old, &key);
    }
}
