//! A hash table for keys that are hashes already, which keeps its entries in the order of their keys.
//!
//! A key's *home* is its share of the way through the table, and its entry is the first place from
//! there that the order allows. So a search ends at the first larger key, a removal leaves no
//! marker behind, and the table can change to any size in one pass.

/// At least this many places follow the last home, for the entries that are pushed beyond it. More
/// are added if needed.
const SPARE_PLACES: usize = 4;

pub(crate) struct SortedTable<V> {
    places: Vec<Option<(u64, V)>>,
    homes: usize,
    len: usize,
}

impl<V> Default for SortedTable<V> {
    fn default() -> Self {
        Self {
            places: Vec::new(),
            homes: 0,
            len: 0,
        }
    }
}

fn home(key: u64, homes: usize) -> usize {
    ((u128::from(key) * homes as u128) >> 64) as usize
}

impl<V> SortedTable<V> {
    pub(crate) fn home_address(&self, key: u64) -> *const u8 {
        self.places
            .as_ptr()
            .wrapping_add(home(key, self.homes))
            .cast()
    }

    /// Where the key is, or would go.
    fn place_of(&self, key: u64) -> usize {
        let home = home(key, self.homes);
        let is_smaller =
            |place: &&Option<(u64, V)>| place.as_ref().is_some_and(|(held, _)| *held < key);
        home + self.places.iter().skip(home).take_while(is_smaller).count()
    }

    fn at(&self, place: usize, key: u64) -> Option<&V> {
        let (held, value) = self.places.get(place)?.as_ref()?;
        (*held == key).then_some(value)
    }

    pub(crate) fn get(&self, key: u64) -> Option<&V> {
        self.at(self.place_of(key), key)
    }

    /// Returns `false`, and changes nothing, if the key is there already.
    pub(crate) fn insert(&mut self, key: u64, value: V) -> bool {
        if self.len * 8 >= self.homes * 7 {
            self.resize_for(self.len);
        }
        let place = self.place_of(key);
        if self.at(place, key).is_some() {
            return false;
        }
        let mut moving = Some((key, value));
        for later in self.places.iter_mut().skip(place) {
            moving = std::mem::replace(later, moving);
            if moving.is_none() {
                break;
            }
        }
        if moving.is_some() {
            self.push(moving);
        }
        self.len += 1;
        true
    }

    pub(crate) fn remove_if(&mut self, key: u64, is_meant: impl FnOnce(&V) -> bool) {
        let place = self.place_of(key);
        if !self.at(place, key).is_some_and(is_meant) {
            return;
        }
        let homes = self.homes;
        let mut places = self.places.iter_mut().enumerate().skip(place);
        if let Some((_, mut vacant)) = places.next() {
            *vacant = None;
            for (at, later) in places {
                *vacant = later.take_if(|(key, _)| home(*key, homes) < at);
                if vacant.is_none() {
                    break;
                }
                vacant = later;
            }
        }
        self.len -= 1;
        if self.len * 4 <= self.homes {
            self.resize_for(self.len);
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (u64, &V)> {
        self.places
            .iter()
            .flatten()
            .map(|(key, value)| (*key, value))
    }

    /// Makes room for `len` entries in all.
    pub(crate) fn reserve(&mut self, len: usize) {
        if len * 8 > self.homes * 7 {
            self.resize_for(len);
        }
    }

    /// Gives the table a size at which `len` entries fill about three quarters.
    fn resize_for(&mut self, len: usize) {
        if len == 0 {
            return *self = Self::default();
        }
        let least = len + len / 5 + 1 + SPARE_PLACES;
        // The allocator has four sizes for each doubling, and would waste what lies between.
        let room = least.next_multiple_of(least.next_power_of_two() / 8);
        self.homes = room - (room / 64).clamp(SPARE_PLACES, 8 * SPARE_PLACES);
        let old = std::mem::replace(&mut self.places, Vec::with_capacity(room));
        self.places.resize_with(room, || None);
        let mut next = 0;
        for entry in old.into_iter().flatten() {
            next = next.max(home(entry.0, self.homes));
            match self.places.get_mut(next) {
                Some(place) => *place = Some(entry),
                None => self.push(Some(entry)),
            }
            next += 1;
        }
    }

    fn push(&mut self, entry: Option<(u64, V)>) {
        // Left to itself, the vector would double.
        if self.places.len() == self.places.capacity() {
            self.places.reserve_exact(SPARE_PLACES);
        }
        self.places.push(entry);
    }
}

#[test]
fn it_holds_what_a_map_holds_in_little_more_room() {
    use rand::{Rng, SeedableRng};
    // The masks give spread keys, and keys that crowd at either end of the table.
    for (seed, mask, set) in [(1, u64::MAX, 0), (2, 0xfff, 0), (3, 0xfff, !0xfff)] {
        let mut rng = rand::rngs::StdRng::seed_from_u64(seed);
        let keys = Vec::from_iter((0..400).map(|_| rng.random::<u64>() & mask | set));
        let mut table = SortedTable::default();
        let mut model = std::collections::BTreeMap::new();
        for step in 0..12_000 {
            let key = keys[rng.random_range(0..keys.len())];
            if rng.random_bool([0.9, 0.5, 0.02][step / 2000 % 3]) {
                assert_eq!(table.insert(key, step), !model.contains_key(&key));
                model.entry(key).or_insert(step);
            } else {
                table.remove_if(key, |value| value % 16 != step % 16);
                model.retain(|held, value| *held != key || *value % 16 == step % 16);
            }
            assert_eq!(table.get(key), model.get(&key));
            assert!(table.homes <= 4 * model.len() + 2);
            if step % 100 == 0 {
                assert!(
                    table
                        .iter()
                        .eq(model.iter().map(|(key, value)| (*key, value)))
                );
                assert!(
                    model
                        .iter()
                        .all(|(key, value)| table.get(*key) == Some(value))
                );
            }
        }
        keys.iter().for_each(|&key| table.remove_if(key, |_| true));
        assert_eq!(table.places.capacity(), 0);
    }
}
