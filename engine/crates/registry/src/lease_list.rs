//! A list whose members each have a lease end, and that can be walked without touching expired
//! members.
//!
//! The ends are stored in chunks, apart from the members. A member's owner changes its end with one
//! atomic store and no lock, so a renewal never waits for a reader. A reader skips a whole chunk
//! once its latest end has passed, so a walk is cheap however many members have expired.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

use crate::Millis;
use crate::snapshot::prefetch;

/// Chunks double in length between these two, so that a short list stays small.
const MIN_CHUNK_LEN: usize = 8;
const MAX_CHUNK_LEN: usize = 512;
/// A chunk's latest end is rounded up to this step, so that most renewals only read it.
const CHUNK_END_STEP_MILLIS: Millis = 64;

pub(crate) struct LeaseList<T> {
    /// The ends of each chunk, and its members. Growing therefore moves no member.
    chunks: Vec<(Arc<Chunk>, Members<T>)>,
    /// How many member numbers have been given out.
    numbers: usize,
    vacant: Vec<u32>,
    /// This list's own entry in another list. That entry lasts until all members here have expired.
    parent: Option<Handle>,
}

type Members<T> = Box<[Option<T>]>;

pub(crate) struct Chunk {
    first_number: usize,
    /// No end in this chunk is later than this.
    latest: AtomicU64,
    ends: Box<[AtomicU64]>,
    parent: Option<Handle>,
}

/// A member's entry in a [`LeaseList`], through which its end is set without a lock.
#[derive(Clone)]
pub(crate) struct Handle {
    chunk: Arc<Chunk>,
    index: u16,
}

/// The end that a [`Handle`] leads to.
#[derive(Clone, Copy)]
pub(crate) struct End<'a> {
    pub chunk: &'a Chunk,
    pub index: u16,
}

impl<T> LeaseList<T> {
    pub(crate) fn new(parent: Option<Handle>) -> Self {
        Self {
            chunks: Vec::new(),
            numbers: 0,
            vacant: Vec::new(),
            parent,
        }
    }

    pub(crate) fn parent(&self) -> Option<&Handle> {
        self.parent.as_ref()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.vacant.len() == self.numbers
    }

    /// Adds a member, which counts as expired until its handle is given an end.
    pub(crate) fn insert(&mut self, member: T) -> Handle {
        let number = self.vacant.pop().map_or(self.numbers, |n| n as usize);
        self.numbers = self.numbers.max(number + 1);
        let Some((chunk, members)) = self.chunks.get_mut(chunk_of(number)) else {
            return self.add_chunk(number, member);
        };
        let index = number - chunk.first_number;
        if let Some(place) = members.get_mut(index) {
            *place = Some(member);
        }
        let chunk = chunk.clone();
        Handle::from_parts(chunk, index as u16)
    }

    pub(crate) fn remove(&mut self, handle: &Handle) {
        handle.end().set(0);
        let index = usize::from(handle.index);
        let number = handle.chunk.first_number + index;
        let chunk = self.chunks.get_mut(chunk_of(number));
        let member = chunk.and_then(|(_, members)| members.get_mut(index)?.take());
        if member.is_some() {
            self.vacant.push(number as u32);
        }
    }

    /// The members that have not expired by `now`, each with its number. It starts at the number
    /// `from`.
    pub(crate) fn live(&self, from: usize, now: Millis) -> impl Iterator<Item = (usize, &T)> {
        let chunks = self.chunks.iter().skip(chunk_of(from));
        chunks
            .filter(move |(chunk, _)| now < chunk.latest.load(Relaxed))
            .flat_map(|(chunk, members)| (chunk.first_number..).zip(chunk.ends.iter().zip(members)))
            .filter(move |(number, (end, _))| now < end.load(Relaxed) && *number >= from)
            .filter_map(|(number, (_, member))| Some((number, member.as_ref()?)))
    }

    fn add_chunk(&mut self, first_number: usize, first: T) -> Handle {
        debug_assert_eq!(chunk_of(first_number), self.chunks.len());
        let len = first_number.clamp(MIN_CHUNK_LEN, MAX_CHUNK_LEN);
        let chunk = Arc::new(Chunk {
            first_number,
            latest: AtomicU64::new(0),
            ends: (0..len).map(|_| AtomicU64::new(0)).collect(),
            parent: self.parent.clone(),
        });
        let mut first = Some(first);
        // Most lists are short, and a vector would start with room for four chunks.
        if self.chunks.len() < 4 {
            self.chunks.reserve_exact(1);
        }
        self.chunks
            .push((chunk.clone(), (0..len).map(|_| first.take()).collect()));
        Handle { chunk, index: 0 }
    }
}

/// The index of the chunk that has this member number, or that would have it.
fn chunk_of(number: usize) -> usize {
    let doublings = (number.min(MAX_CHUNK_LEN - 1) / MIN_CHUNK_LEN).checked_ilog2();
    doublings.map_or(0, |doublings| doublings as usize + 1) + number / MAX_CHUNK_LEN
}

impl Handle {
    pub(crate) fn from_parts(chunk: Arc<Chunk>, index: u16) -> Self {
        Self { chunk, index }
    }

    pub(crate) fn into_parts(self) -> (Arc<Chunk>, u16) {
        (self.chunk, self.index)
    }

    pub(crate) fn end(&self) -> End<'_> {
        End {
            chunk: &self.chunk,
            index: self.index,
        }
    }
}

impl End<'_> {
    /// Starts to load what [`Self::set`] writes.
    pub(crate) fn prefetch(self) {
        let ends = self.chunk.ends.as_ptr();
        prefetch(ends.wrapping_add(self.index.into()).cast(), 1);
    }

    /// Only the shard that owns the member may call this.
    pub(crate) fn set(self, end: Millis) {
        if let Some(own) = self.chunk.ends.get(usize::from(self.index)) {
            own.store(end, Relaxed);
        }
        self.chunk.raise_latest(end);
    }

    /// Moves the end later and never earlier, so any thread may call it.
    fn extend(self, end: Millis) {
        if let Some(own) = self.chunk.ends.get(usize::from(self.index))
            && own.load(Acquire) < end
        {
            own.fetch_max(end, AcqRel);
        }
        self.chunk.raise_latest(end);
    }
}

impl Chunk {
    fn raise_latest(&self, end: Millis) {
        if self.latest.load(Acquire) < end {
            let latest = end | (CHUNK_END_STEP_MILLIS - 1);
            // The parent is raised first, because a thread that finds `latest` high enough skips
            // the parent.
            self.parent
                .iter()
                .for_each(|handle| handle.end().extend(latest));
            self.latest.fetch_max(latest, AcqRel);
        }
    }
}

#[test]
fn a_walk_finds_exactly_the_members_that_have_not_ended() {
    let mut above = LeaseList::new(None);
    let mut list = LeaseList::new(Some(above.insert("the list")));
    let handles: Vec<Handle> = (0..3000).map(|number| list.insert(number)).collect();
    let live = |list: &LeaseList<usize>, from, now| -> Vec<usize> {
        list.live(from, now).map(|(_, &member)| member).collect()
    };
    handles.iter().for_each(|handle| handle.end().set(1000));
    for number in [0, 3, 4, 1023, 1024, 2999] {
        handles[number].end().set(5000);
    }
    assert_eq!(live(&list, 0, 999).len(), 3000);
    assert_eq!(live(&list, 0, 1000), [0, 3, 4, 1023, 1024, 2999]);
    assert_eq!(live(&list, 1024, 1000), [1024, 2999]);

    list.remove(&handles[4]);
    handles[3].end().set(2000);
    assert_eq!(live(&list, 0, 2000), [0, 1023, 1024, 2999]);
    list.insert(7777).end().set(9000);
    assert_eq!(list.live(0, 5000).collect::<Vec<_>>(), [(4, &7777)]);
    let is_listed = |now| above.live(0, now).count() == 1;
    assert!(is_listed(8999) && !is_listed(9000 + CHUNK_END_STEP_MILLIS));
}
