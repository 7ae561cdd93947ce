//! Splits the huge pages of the allocator's heap that hold free memory.
//!
//! The allocator gives free memory back once. If the kernel later gathers such a hole into a huge
//! page, it stays resident. From Linux 6.12 on, a split frees the parts that are still zeros.

use std::collections::BTreeSet;
use std::ops::Range;

const HUGE_PAGE_BYTES: usize = 2 << 20;
/// A huge page has no more small pages than this.
const MAX_PAGES: usize = HUGE_PAGE_BYTES / 4096;

/// The parts of the heap in which the allocator has left holes.
#[derive(Default)]
pub(crate) struct Holes {
    /// Where each such part starts. It has the size and alignment of a huge page.
    starts: BTreeSet<usize>,
    /// The size of the resident set when they were found.
    resident_bytes: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Residence {
    None,
    Part,
    Whole,
}

impl Holes {
    /// Call this after free memory has been given back. It splits the parts that have lost their
    /// holes, and notes the new ones. While the resident set keeps its size it costs next to nothing.
    pub(crate) fn reopen(&mut self) {
        if resident_bytes().abs_diff(self.resident_bytes) >= HUGE_PAGE_BYTES {
            self.reopen_in(heap());
            self.resident_bytes = resident_bytes();
        }
    }

    fn reopen_in(&mut self, mapping: Range<usize>) {
        let has_holes = |&start: &usize| {
            if self.starts.contains(&start) && residence(start) == Residence::Whole {
                split(start);
            }
            residence(start) == Residence::Part
        };
        self.starts = huge_pages_of(mapping).filter(has_holes).collect();
    }
}

/// Splits all of the heap's huge pages. That costs speed, so it is for a heap that has shrunk.
pub(crate) fn split_all() {
    huge_pages_of(heap()).for_each(split);
}

fn huge_pages_of(mapping: Range<usize>) -> impl Iterator<Item = usize> {
    (mapping.start.next_multiple_of(HUGE_PAGE_BYTES)..mapping.end).step_by(HUGE_PAGE_BYTES)
}

fn split(start: usize) {
    // SAFETY: this advice changes no content. The kernel splits a huge page of which it gets a part.
    unsafe { libc::madvise(std::ptr::without_provenance_mut(start), 1, libc::MADV_COLD) };
}

/// It is `None` also if the kernel will not tell.
fn residence(start: usize) -> Residence {
    let mut pages = [0; MAX_PAGES];
    let start = std::ptr::without_provenance_mut(start);
    // SAFETY: the call writes one byte for each page of the range, and no page is under 4,096 bytes.
    unsafe { libc::mincore(start, HUGE_PAGE_BYTES, pages.as_mut_ptr()) };
    match pages.iter().filter(|&page| page & 1 == 1).count() {
        0 => Residence::None,
        resident if resident * page_bytes() < HUGE_PAGE_BYTES => Residence::Part,
        _ => Residence::Whole,
    }
}

pub(super) fn page_bytes() -> usize {
    // SAFETY: the call only reads a number.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

fn resident_bytes() -> usize {
    let sizes = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    let pages = sizes.split(' ').nth(1).and_then(|pages| pages.parse().ok());
    pages.unwrap_or(0) * page_bytes()
}

fn heap() -> Range<usize> {
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap_or_default();
    mapping_around(&maps, maps.as_ptr().addr()).unwrap_or_default()
}

fn mapping_around(maps: &str, address: usize) -> Option<Range<usize>> {
    let range = |line: &str| {
        let (start, end) = line.split_once(' ')?.0.split_once('-')?;
        Some(usize::from_str_radix(start, 16).ok()?..usize::from_str_radix(end, 16).ok()?)
    };
    (maps.lines().filter_map(range)).find(|range| range.contains(&address))
}

#[test]
fn the_mapping_of_an_address_is_found() {
    let maps = "1000-3000 rw-p 0 00:00 0\n3000-a000 rw-p 0 00:00 0 [a-b c]\n";
    assert_eq!(mapping_around(maps, 0x3000), Some(0x3000..0xa000));
    assert_eq!(mapping_around(maps, 0xa000), None);
}

#[test]
fn a_part_is_noted_while_it_has_holes_and_keeps_its_content_when_it_is_split() {
    let mut memory = memmap2::MmapMut::map_anon(4 * HUGE_PAGE_BYTES).unwrap();
    let _ = memory.advise(memmap2::Advice::NoHugePage);
    let base = memory.as_ptr().addr();
    let skipped = base.next_multiple_of(HUGE_PAGE_BYTES) - base;
    let [whole, part, untouched] = [0, 1, 2].map(|index| base + skipped + index * HUGE_PAGE_BYTES);
    let mapping = whole..untouched + HUGE_PAGE_BYTES;
    memory[skipped..][..HUGE_PAGE_BYTES + 1].fill(1);
    let found = [whole, part, untouched].map(residence);
    assert_eq!(found, [Residence::Whole, Residence::Part, Residence::None]);

    let mut holes = Holes::default();
    holes.reopen_in(mapping.clone());
    assert_eq!(holes.starts, BTreeSet::from([part]));
    let filled = &mut memory[part - base..][..HUGE_PAGE_BYTES];
    filled.fill(2);
    holes.reopen_in(mapping);
    assert!(holes.starts.is_empty() && filled.iter().all(|&byte| byte == 2));
}
