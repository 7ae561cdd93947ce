//! A list whose members each have an end, and that is walked without touching those that have ended.
//!
//! The ends lie side by side in rows, apart from the members. A member's owner moves its end with
//! one store and no lock, so a renewal never waits for a reader. A reader skips a whole row once
//! its latest end has passed, so a walk costs little however many members have ended.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crate::Millis;

/// Rows double in length between these two, so that a short roster stays small.
const MIN_ROW_SEATS: usize = 4;
const MAX_ROW_SEATS: usize = 512;
/// A row's latest end moves in these steps, so that most renewals only read it.
const ROW_END_STEP: Millis = 64;

pub(crate) struct Roster<T> {
    rows: Vec<Arc<Row>>,
    /// By the number of their seats.
    members: Vec<Option<T>>,
    vacant: Vec<u32>,
    /// This roster's own seat in another, which is held until all of its members have ended.
    parent: Option<Seat>,
}

struct Row {
    first_number: usize,
    /// No end in this row is later.
    latest: AtomicU64,
    ends: Box<[AtomicU64]>,
    parent: Option<Seat>,
}

/// A member's place in a [`Roster`].
#[derive(Clone)]
pub(crate) struct Seat {
    row: Arc<Row>,
    index: usize,
}

impl<T> Roster<T> {
    pub(crate) fn new(parent: Option<Seat>) -> Self {
        Self {
            rows: Vec::new(),
            members: Vec::new(),
            vacant: Vec::new(),
            parent,
        }
    }

    pub(crate) fn parent(&self) -> Option<&Seat> {
        self.parent.as_ref()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.vacant.len() == self.members.len()
    }

    /// The member counts as ended until its seat is given an end.
    pub(crate) fn insert(&mut self, member: T) -> Seat {
        let number = self.vacant.pop().map_or(self.members.len(), |n| n as usize);
        match self.members.get_mut(number) {
            Some(place) => *place = Some(member),
            None => self.members.push(Some(member)),
        }
        let row = match self.rows.get(self.row_of(number)) {
            Some(row) => row.clone(),
            None => self.add_row(number),
        };
        Seat {
            index: number - row.first_number,
            row,
        }
    }

    pub(crate) fn remove(&mut self, seat: &Seat) {
        seat.set_end(0);
        let number = seat.row.first_number + seat.index;
        if self
            .members
            .get_mut(number)
            .and_then(Option::take)
            .is_some()
        {
            self.vacant.push(number as u32);
        }
    }

    /// The members that have not ended by `now`, each with its number, from the number `from` on.
    pub(crate) fn live(&self, from: usize, now: Millis) -> impl Iterator<Item = (usize, &T)> {
        let rows = self.rows.iter().skip(self.row_of(from));
        rows.filter(move |row| now < row.latest.load(Relaxed))
            .flat_map(|row| (row.first_number..).zip(&row.ends))
            .filter(move |(number, end)| now < end.load(Relaxed) && *number >= from)
            .filter_map(|(number, _)| Some((number, self.members.get(number)?.as_ref()?)))
    }

    /// The position in `rows` of the row that has this seat, or would have it.
    fn row_of(&self, number: usize) -> usize {
        self.rows
            .partition_point(|row| row.first_number + row.ends.len() <= number)
    }

    fn add_row(&mut self, first_number: usize) -> Arc<Row> {
        let seats = first_number.clamp(MIN_ROW_SEATS, MAX_ROW_SEATS);
        let row = Arc::new(Row {
            first_number,
            latest: AtomicU64::new(0),
            ends: (0..seats).map(|_| AtomicU64::new(0)).collect(),
            parent: self.parent.clone(),
        });
        self.rows.push(row.clone());
        row
    }
}

impl Seat {
    /// Only the member's owner may call this.
    pub(crate) fn set_end(&self, end: Millis) {
        if let Some(own) = self.row.ends.get(self.index) {
            own.store(end, Relaxed);
        }
        self.row.cover(end);
    }

    /// Moves the end later and never earlier, so any thread may call it.
    fn extend(&self, end: Millis) {
        if let Some(own) = self.row.ends.get(self.index)
            && own.load(Acquire) < end
        {
            own.fetch_max(end, AcqRel);
        }
        self.row.cover(end);
    }
}

impl Row {
    fn cover(&self, end: Millis) {
        if self.latest.load(Acquire) < end {
            let latest = end | (ROW_END_STEP - 1);
            // The parent comes first, because whoever finds this row covered will not look at it.
            self.parent.iter().for_each(|seat| seat.extend(latest));
            self.latest.fetch_max(latest, AcqRel);
        }
    }
}

#[test]
fn a_walk_finds_exactly_the_members_that_have_not_ended() {
    let mut above = Roster::new(None);
    let mut roster = Roster::new(Some(above.insert("the roster")));
    let seats: Vec<Seat> = (0..3000).map(|number| roster.insert(number)).collect();
    let live = |roster: &Roster<usize>, from, now| -> Vec<usize> {
        roster.live(from, now).map(|(_, &member)| member).collect()
    };
    seats.iter().for_each(|seat| seat.set_end(1000));
    for number in [0, 3, 4, 1023, 1024, 2999] {
        seats[number].set_end(5000);
    }
    assert_eq!(live(&roster, 0, 999).len(), 3000);
    assert_eq!(live(&roster, 0, 1000), [0, 3, 4, 1023, 1024, 2999]);
    assert_eq!(live(&roster, 1024, 1000), [1024, 2999]);

    roster.remove(&seats[4]);
    seats[3].set_end(2000);
    assert_eq!(live(&roster, 0, 2000), [0, 1023, 1024, 2999]);
    roster.insert(7777).set_end(9000);
    assert_eq!(roster.live(0, 5000).collect::<Vec<_>>(), [(4, &7777)]);
    let is_listed = |now| above.live(0, now).count() == 1;
    assert!(is_listed(8999) && !is_listed(9000 + ROW_END_STEP));
}
