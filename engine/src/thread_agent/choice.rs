//! Which of the engines to publish.

use super::health::Verdict;
use super::netdata::View;
use super::server::Server;

/// Chooses the engine that makes the fewest devices move. `previous` is the last choice, and
/// `servers` are in the operator's order.
pub(super) fn choose(
    servers: &[(Server, Verdict)],
    previous: Option<Server>,
    view: &View,
) -> Option<Server> {
    let first = |fits: &dyn Fn(Server, Verdict) -> bool| {
        let found = servers
            .iter()
            .find(|&&(server, verdict)| fits(server, verdict));
        found.map(|&(server, _)| server)
    };
    // An entry that a killed agent has left is as good as our own, until its engine proves dead.
    let is_offered = |server: Server| view.own_entries.contains(&server.into());
    let is_used_by_others = |server: Server| {
        let mut listings = view.listings_of_others();
        listings.any(|listing| listing.entry.address == server.socket())
    };
    first(&|server, verdict| verdict != Verdict::Down && is_offered(server))
        .or_else(|| first(&|server, verdict| verdict == Verdict::Up && is_used_by_others(server)))
        .or_else(|| first(&|server, verdict| verdict == Verdict::Up && Some(server) == previous))
        .or_else(|| first(&|_, verdict| verdict == Verdict::Up))
}

#[cfg(test)]
mod tests {
    use super::Verdict::{Down, Unknown, Up};
    use super::*;

    fn servers() -> [Server; 3] {
        ["fd00::c", "fd00::b", "fd00::a"].map(|text| text.parse().unwrap())
    }

    fn choice(verdicts: [Verdict; 3], previous: Option<Server>, view: &View) -> Option<Server> {
        choose(
            &Vec::from_iter(servers().into_iter().zip(verdicts)),
            previous,
            view,
        )
    }

    #[test]
    fn the_first_engine_that_is_up_is_chosen() {
        let view = View::sample(&[], &[]);
        assert_eq!(choice([Unknown, Up, Up], None, &view), Some(servers()[1]));
        assert_eq!(choice([Unknown, Down, Unknown], None, &view), None);
    }

    #[test]
    fn a_published_engine_stays_until_it_is_down() {
        let [first, second, third] = servers();
        let view = View::sample(&[third], &[second]);
        assert_eq!(choice([Up, Up, Up], None, &view), Some(third));
        assert_eq!(choice([Up, Up, Unknown], None, &view), Some(third));
        assert_eq!(choice([Up, Down, Down], Some(third), &view), Some(first));
    }

    #[test]
    fn the_choice_outlives_a_restart_of_the_daemon() {
        let previous = Some(servers()[2]);
        assert_eq!(choice([Up; 3], previous, &View::sample(&[], &[])), previous);
    }

    #[test]
    fn the_choice_of_another_border_router_is_followed_while_attached() {
        let [first, second, third] = servers();
        let mut view = View::sample(&[], &[second]);
        assert_eq!(choice([Up; 3], Some(third), &view), Some(second));
        assert_eq!(choice([Up, Unknown, Up], None, &view), Some(first));
        view.role = "detached".into();
        assert_eq!(choice([Up; 3], None, &view), Some(first));
    }
}
