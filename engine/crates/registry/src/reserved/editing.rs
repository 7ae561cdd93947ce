//! Changes a host's reserved names without spelling them out.

use smallvec::SmallVec;
use srp_wire::{Name, NameBuf};

use super::series::{Encoder, Entry};
use super::{Reservation, Series};
use crate::Millis;

/// The reserved names of a draft, oldest first.
#[derive(Default)]
pub(crate) struct Reservations<'a> {
    /// What is left of the previous state's.
    kept: SmallVec<[Series<'a>; 2]>,
    added: SmallVec<[Reservation<'a>; 2]>,
}

impl<'a> Reservations<'a> {
    pub(crate) fn new(series: impl Iterator<Item = Series<'a>>) -> Self {
        Self {
            kept: series.collect(),
            added: SmallVec::new(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.kept.iter().map(Series::len).sum::<usize>() + self.added.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.kept.is_empty() && self.added.is_empty()
    }

    /// The earliest end of a key lease, as it is stored.
    pub(crate) fn first_end(&self) -> Option<Millis> {
        let kept = self.kept.iter().map(|series| series.first_end);
        kept.chain(self.added.iter().map(|one| one.key_end)).min()
    }

    pub(crate) fn push(&mut self, name: Name<'a>, key_end: Millis) {
        self.added.push(Reservation { name, key_end });
    }

    pub(crate) fn remove(&mut self, name: Name<'_>) {
        self.added.retain(|reserved| !reserved.name.matches(name));
        let mut kept = self.kept.iter().enumerate();
        let found = kept.find_map(|(index, series)| Some((index, series.find(name)?.0)));
        if let Some((index, position)) = found {
            let series = self.kept.remove(index);
            let before = series.part(0, position, series.first_end);
            let parts = before.into_iter().chain(series.rest(position + 1));
            self.kept.insert_many(index, parts);
        }
    }

    /// Takes out the `count` oldest names, and shows each to `taken` with its key lease's end.
    pub(crate) fn take_oldest(
        &mut self,
        mut count: usize,
        mut taken: impl FnMut(Name<'_>, Millis),
    ) {
        while count > 0
            && let Some(oldest) = self.kept.first_mut()
        {
            let part = count.min(oldest.len());
            count -= part;
            (oldest.entries().take(part)).for_each(|entry| show(&entry, &mut taken));
            match oldest.rest(part) {
                Some(rest) => *oldest = rest,
                None => _ = self.kept.remove(0),
            }
        }
        for reserved in self.added.drain(..count.min(self.added.len())) {
            taken(reserved.name, reserved.key_end);
        }
    }

    /// Moves each key lease to the end that `next_end` gives for it. Where that is `None`, the name
    /// is taken out and shown to `taken`.
    pub(crate) fn revise(
        &mut self,
        next_end: impl Fn(Millis) -> Option<Millis>,
        mut taken: impl FnMut(Name<'_>, Millis),
    ) {
        for series in std::mem::take(&mut self.kept) {
            // Neighbours stay in one series while their ends move by the same amount. This holds
            // where that series starts, its first new end, and the amount.
            let mut open: Option<(usize, Millis, i128)> = None;
            let close = |open: Option<(usize, Millis, i128)>, at| {
                open.and_then(|(start, first_end, _)| series.part(start, at, first_end))
            };
            for (position, entry) in series.entries().enumerate() {
                let moved = |end| (position, end, i128::from(end) - i128::from(entry.key_end));
                let next = next_end(entry.key_end).map(moved);
                if next.is_none() {
                    show(&entry, &mut taken);
                }
                if open.map(|(.., by)| by) != next.map(|(.., by)| by) {
                    self.kept
                        .extend(close(std::mem::replace(&mut open, next), position));
                }
            }
            self.kept.extend(close(open, series.len()));
        }
        self.added.retain(|reserved| {
            let next = next_end(reserved.key_end);
            match next {
                Some(end) => reserved.key_end = end,
                None => taken(reserved.name, reserved.key_end),
            }
            next.is_some()
        });
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        let mut encoder = Encoder::new(out);
        self.kept
            .iter()
            .for_each(|&series| encoder.add_series(series));
        self.added
            .iter()
            .for_each(|&reserved| encoder.add_name(reserved));
    }
}

fn show(entry: &Entry<'_>, taken: &mut impl FnMut(Name<'_>, Millis)) {
    taken(
        entry.name().as_ref().map_or(Name::EMPTY, NameBuf::as_name),
        entry.key_end,
    );
}
