//! What may keep devices from the engine although its entry stands, and when to say so.

use std::net::SocketAddrV6;

use super::netdata::{Rloc16, View};
use super::server::Server;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(super) enum Doubt {
    #[error("the border router is not attached to a Thread network; the entry appears once it is")]
    Detached,
    #[error(
        "the leader has not taken the entry; `ot-ctl netdata length` shows whether the network data is full"
    )]
    NotListed,
    #[error(
        "the network data has no prefix from which devices can reach the LAN; check `ot-ctl br state`"
    )]
    NoPrefix,
    #[error(
        "the network data has no route to {0}; check `ot-ctl br state` and `ot-ctl netdata show`"
    )]
    NoRoute(Server),
    #[error("border router {1} publishes another registrar, {0}, and some devices may use it")]
    Rival(SocketAddrV6, Rloc16),
}

/// The doubts that the border router's own words raise about a server that it offers.
pub(super) fn doubts_about(server: Server, view: &View) -> Vec<Doubt> {
    if !view.is_attached() {
        return vec![Doubt::Detached];
    }
    let mut doubts = Vec::new();
    if !view.is_registered() {
        doubts.push(Doubt::NotListed);
    }
    if view.network.prefixes.is_empty() {
        doubts.push(Doubt::NoPrefix);
    }
    if !view
        .network
        .routes
        .iter()
        .any(|route| route.contains(&server.ip()))
    {
        doubts.push(Doubt::NoRoute(server));
    }
    let rivals = view.listings_of_others();
    let rivals = rivals.filter(|listing| listing.entry.address != server.socket());
    doubts.extend(rivals.map(|listing| Doubt::Rival(listing.entry.address, listing.publisher)));
    doubts
}

/// Reports a doubt once, when two checks in a row have raised it. Most pass as a network forms.
#[derive(Default)]
pub(super) struct Ledger {
    suspected: Vec<Doubt>,
    reported: Vec<Doubt>,
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct News {
    pub confirmed: Vec<Doubt>,
    pub ended: Vec<Doubt>,
}

impl Ledger {
    /// Takes all the doubts of one check.
    pub(super) fn record(&mut self, doubts: Vec<Doubt>) -> News {
        let ended = self
            .reported
            .extract_if(.., |old| !doubts.contains(old))
            .collect();
        let unreported = doubts
            .into_iter()
            .filter(|doubt| !self.reported.contains(doubt));
        let (confirmed, new): (Vec<_>, _) =
            unreported.partition(|doubt| self.suspected.contains(doubt));
        self.suspected = new;
        self.reported.extend_from_slice(&confirmed);
        News { confirmed, ended }
    }

    pub(super) fn has_suspicions(&self) -> bool {
        !self.suspected.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_fault_of_the_network_raises_its_own_doubt() {
        let [server, other] = ["fd00::1", "fd00::2"].map(|text| text.parse().unwrap());
        let doubts_after = |change: fn(&mut View)| {
            let mut view = View::sample(&[server], &[server]);
            change(&mut view);
            doubts_about(server, &view)
        };
        assert_eq!(doubts_after(|_| ()), []);
        assert_eq!(
            doubts_after(|view| view.role = "disabled".into()),
            [Doubt::Detached]
        );
        assert_eq!(
            doubts_after(|view| drop(view.network.listings.remove(0))),
            [Doubt::NotListed]
        );
        assert_eq!(
            doubts_after(|view| view.network.prefixes.clear()),
            [Doubt::NoPrefix]
        );
        assert_eq!(
            doubts_after(|view| view.network.routes[0] = "2000::/3".parse().unwrap()),
            [Doubt::NoRoute(server)]
        );
        assert_eq!(
            doubts_about(server, &View::sample(&[server], &[other])),
            [Doubt::Rival(other.socket(), Rloc16::parse("0800").unwrap())]
        );
    }

    #[test]
    fn a_doubt_is_reported_once_if_it_lasts_and_once_when_it_ends() {
        let mut ledger = Ledger::default();
        assert_eq!(ledger.record(vec![Doubt::Detached]), News::default());
        assert_eq!(ledger.record(vec![Doubt::NoPrefix]), News::default());
        assert!(ledger.has_suspicions());
        assert_eq!(
            ledger.record(vec![Doubt::NoPrefix]).confirmed,
            [Doubt::NoPrefix]
        );
        assert_eq!(ledger.record(vec![Doubt::NoPrefix]), News::default());
        assert!(!ledger.has_suspicions());
        assert_eq!(ledger.record(vec![]).ended, [Doubt::NoPrefix]);
        assert_eq!(ledger.record(vec![]), News::default());
    }
}
