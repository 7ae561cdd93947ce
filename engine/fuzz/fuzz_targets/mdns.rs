//! Updates, unicast queries and packets from the link, with clock steps between them.
//!
//! Each is two bytes of length, one byte that says what it is and how long to wait, and the message.

#![no_main]

use srp_fuzz::Harness;
use srp_mdns::{Context, Family, Interface, MAX_PACKET_BYTES, Output, Proxy, Search, Settings};
use srp_registry::{AnswerOptions, Transport};
use srp_wire::{Header, Message, Packet};

const SOURCES: [&str; 4] = [
    "[fe80::9]:5353",
    "192.0.2.9:5353",
    "[fe80::9]:4000",
    "[2001:db8::9]:5353",
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut harness = Harness::default();
    let mut proxy = Proxy::new(0);
    let out = &mut Output::default();
    let interface = Interface {
        index: 1,
        mtu: 1280,
        families: vec![Family::V4, Family::V6],
        addresses: Vec::new(),
        advertises: true,
        discovers: true,
    };
    proxy.set_interfaces(&[interface], &context(&harness), out);
    let mut searches = Vec::new();
    let mut last_packet: &[u8] = &[];
    let mut rest = input;
    while let Some((&[high, low, event], tail)) = rest.split_first_chunk() {
        let message;
        (message, rest) = tail.split_at(tail.len().min(u16::from_be_bytes([high, low]).into()));
        harness.wait((1 << (event & 15)) - 1);
        match event >> 4 {
            0..4 => register(message, &mut harness, &mut proxy, out),
            4..6 => {
                let cx = context(&harness);
                let query = Header::of_request(message)
                    .and_then(|header| Message::parse(header, message).ok());
                if let Some(query) = query
                    && let Some(search) = Search::of(&query, cx.registry, cx.rules, cx.now)
                {
                    proxy.search(searches.len() as u64, search, &cx, out);
                    searches.push(query);
                }
            }
            kind => {
                let source = SOURCES[usize::from(kind) % SOURCES.len()].parse().unwrap();
                // Some packets come in one burst with the packet before.
                let before = std::mem::replace(&mut last_packet, message);
                let burst = (kind >= 12).then_some(before).into_iter().chain([message]);
                let burst = burst.map(|packet| (packet, source));
                proxy.receive_all(burst, 1, &context(&harness), out);
            }
        }
        proxy.poll(&context(&harness), out);
        check(out, &searches, &context(&harness));
    }
});

fn context(harness: &Harness) -> Context<'_> {
    Context {
        registry: &harness.registry,
        rules: &harness.rules,
        settings: Settings::default(),
        now: harness.now.engine,
    }
}

fn register(update: &[u8], harness: &mut Harness, proxy: &mut Proxy, out: &mut Output) {
    let before = harness.registry.hosts();
    harness.receive(update, true);
    for after in harness
        .registry
        .hosts()
        .iter()
        .filter(|host| !before.contains(host))
    {
        let before = before
            .iter()
            .find(|host| host.view().name.matches(after.view().name));
        proxy.changed(before, Some(after), &context(harness), out);
    }
}

/// Everything that the proxy sends, and every answer made from its findings, is well-formed.
fn check(out: &mut Output, searches: &[Message<'_>], cx: &Context<'_>) {
    for datagram in out.datagrams.drain(..) {
        assert!(datagram.bytes.len() < MAX_PACKET_BYTES);
        Packet::new(&datagram.bytes)
            .unwrap()
            .for_each_entry(drop)
            .unwrap();
    }
    for (ticket, discovered) in out.findings.drain(..) {
        let mut options = AnswerOptions::default();
        options.discovered = discovered.as_ref();
        let mut reply = Vec::new();
        let query = &searches[ticket as usize];
        if (cx.registry.answer_with(
            options,
            query,
            Transport::Stream,
            cx.rules,
            cx.now,
            &mut reply,
        ))
        .is_ok()
        {
            Packet::new(&reply).unwrap().for_each_entry(drop).unwrap();
        }
    }
}
