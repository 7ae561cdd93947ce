//! The thread that reads one socket, and sends the answers that need no timer.
//!
//! Questions mostly come one by one, so waking up is much of their cost. A thread that blocks in its
//! read needs three system calls for a resolve, where an event loop needs seven.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use srp_mdns::Event;

use super::gathering::Gathering;
use super::sockets::{Burst, GroupSocket};
use super::state::Shared;

/// The thread ends when the socket is closed.
pub(super) fn spawn(shared: Arc<Shared>, socket: Arc<GroupSocket>) -> io::Result<()> {
    let read = move || {
        let mut burst = Burst::new();
        let mut gathering = Gathering::default();
        while !socket.is_closed() {
            socket.receive(&mut burst);
            let nap = hear(&shared, &burst, socket.interface, &mut gathering);
            if let Some(nap) = nap.filter(|_| !burst.is_full()) {
                std::thread::sleep(nap);
            }
        }
    };
    let thread = std::thread::Builder::new().name("mdns-reader".into());
    thread.spawn(read).map(drop)
}

/// Returns how long further questions should gather, if at all.
fn hear(
    shared: &Shared,
    burst: &Burst,
    interface: u32,
    gathering: &mut Gathering,
) -> Option<Duration> {
    let settings = shared.settings.load();
    let state = &mut *shared.lock();
    let now = shared.clock.now();
    let cx = &shared.context(&settings, now.engine);
    let before = state.output.count(Event::Answered);
    (state.proxy).receive_all(burst.packets(), interface, cx, &mut state.output);
    state.send_datagrams(shared.clock, &shared.engine_context(&settings, now));
    if state.needs_driver() {
        shared.driver.notify_one();
    }
    let answered = state.output.count(Event::Answered) - before;
    let nap = Duration::from_micros(settings.config.mdns.gather_micros);
    (gathering.should_nap(answered, now.engine, nap)).then_some(nap)
}
