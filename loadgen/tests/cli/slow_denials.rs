//! The audit of a server that asks mDNS before it denies a name, as OpenThread's does.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::RecordType;

use crate::harness::Run;
use crate::mock::{Mock, Quirk};

const STORM: &str = "storm --window 5 --profile single";

/// Passes queries to a mock, and holds its denials back.
#[derive(Clone, Copy)]
struct Proxy {
    /// The delay of a denial, by the type of the question. `None` never sends it.
    delay: fn(RecordType) -> Option<Duration>,
    /// How many denials can wait. Further ones become SERVFAIL.
    room: usize,
}

impl Proxy {
    /// The thread ends when no query has come for a minute, or with the tests.
    fn before(self, mock: &Mock) -> SocketAddr {
        let [front, back] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let address = front.local_addr().unwrap();
        back.connect(mock.address).unwrap();
        front
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        let waiting = Arc::new(AtomicUsize::new(0));
        thread::spawn(move || {
            let mut buffer = [0; 2048];
            while let Ok((length, peer)) = front.recv_from(&mut buffer) {
                back.send(&buffer[..length]).unwrap();
                let length = back.recv(&mut buffer).unwrap();
                let reply = Message::from_vec(&buffer[..length]).unwrap();
                self.pass_on(reply, front.try_clone().unwrap(), peer, waiting.clone());
            }
        });
        address
    }

    fn pass_on(self, mut reply: Message, to: UdpSocket, peer: SocketAddr, held: Arc<AtomicUsize>) {
        let send = move |reply: Message| to.send_to(&reply.to_vec().unwrap(), peer).unwrap();
        reply.metadata.response_code = ResponseCode::NoError;
        if !reply.answers.is_empty() {
            send(reply);
        } else if held.load(Ordering::SeqCst) >= self.room {
            reply.metadata.response_code = ResponseCode::ServFail;
            send(reply);
        } else if let Some(delay) = (self.delay)(reply.queries[0].query_type) {
            held.fetch_add(1, Ordering::SeqCst);
            thread::spawn(move || {
                thread::sleep(delay);
                held.fetch_sub(1, Ordering::SeqCst);
                send(reply);
            });
        }
    }

    fn storm(self, quirk: Quirk, devices: u32, status: i32) -> Run {
        let mock = Mock::start(quirk);
        let proxy = self.before(&mock);
        let line = format!("{STORM} --devices {devices} --audit-server {proxy}");
        Run::against(&mock, &line, status)
    }
}

const RESULTS: [&str; 4] = [
    "audit.missing",
    "audit.stale",
    "audit.unanswered",
    "audit.timed_out",
];
const OPENTHREAD: Proxy = Proxy {
    delay: |_| Some(Duration::from_secs(6)),
    room: usize::MAX,
};

#[test]
fn a_correct_zone_passes_although_each_denial_takes_6_s() {
    let storm = OPENTHREAD.storm(Quirk::None, 10, 0);
    assert_eq!(storm.counts(RESULTS), [0; 4]);
    let prompt = Run::against(
        &Mock::start(Quirk::None),
        &format!("{STORM} --devices 10"),
        0,
    );
    assert_eq!(storm.count("audit.checked"), prompt.count("audit.checked"));
}

#[test]
fn a_slow_denial_of_an_acknowledged_record_is_still_missing() {
    let storm = OPENTHREAD.storm(Quirk::LiesAfter(19), 10, 1);
    assert_eq!(storm.counts(RESULTS), [5, 5, 0, 0]);
}

#[test]
fn a_server_with_little_room_for_waiting_queries_is_asked_fewer() {
    let cramped = Proxy {
        delay: |_| Some(Duration::from_millis(1500)),
        room: 12,
    };
    assert_eq!(cramped.storm(Quirk::None, 25, 0).counts(RESULTS), [0; 4]);
}

#[test]
fn no_answer_in_time_is_neither_missing_nor_stale() {
    let silent = Proxy {
        delay: |asked| (asked != RecordType::TXT).then_some(Duration::ZERO),
        room: usize::MAX,
    };
    let storm = silent.storm(Quirk::None, 3, 1);
    assert_eq!(storm.counts(RESULTS), [0, 0, 3, 3]);
    assert!(storm.says("failures", "3 queries had no answer in time"));
    assert!(!storm.says("failures", "no usable answer"));
    assert!(storm.says("audit.findings", "no answer in time: "));
}
