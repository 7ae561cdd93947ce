//! A host's next state, written as its difference from the state that it replaces.
//!
//! etcd's cost follows the bytes, and an update changes about a third of a host's. The layout is
//! part of the log's format. A patch has two parts, one for the bytes before the reserved names and
//! one for those names, because each part keeps its place when the other changes its length.
//!
//! | Field of a part | Bytes |
//! |---|---|
//! | The length of the new part | 4 |
//! | How many bytes to skip at the start of the old part | 1 |
//! | For each 8 whole words of the new part, a bit for each that differs, and then those words | 1, and 8 each |
//! | The rest of the new part | up to 7 |

use crate::Host;

type Word = [u8; 8];

/// In the reserved names, this offset lies among the entries of the first series.
const PROBE_AT: usize = 48;
/// No entry of a series is longer than this.
const MAX_SKIP: usize = 67;

pub(super) fn write(base: &Host, next: &Host, out: &mut Vec<u8>) {
    let ([old_records, old_names], [records, names]) = (parts(base), parts(next));
    write_part(old_records, records, 0, out);
    // A host at its limit drops its oldest name, which moves all the others.
    let word_at =
        |bytes: &[u8], at: usize| -> Option<Word> { bytes.get(at..)?.first_chunk().copied() };
    let skip = word_at(names, PROBE_AT).and_then(|probe| {
        (0..=MAX_SKIP).find(|skip| word_at(old_names, PROBE_AT + skip) == Some(probe))
    });
    write_part(old_names, names, skip.unwrap_or(0), out);
}

/// `None` if the patch does not fit `base`, or does not give a host.
pub(super) fn apply(base: &Host, mut patch: &[u8], scratch: &mut Vec<u8>) -> Option<Host> {
    scratch.clear();
    for old in parts(base) {
        apply_part(old, &mut patch, scratch)?;
    }
    Host::decode(scratch).filter(|_| patch.is_empty())
}

fn parts(host: &Host) -> [&[u8]; 2] {
    let bytes = host.as_bytes();
    let names_at = bytes.len() - host.view().reserved_bytes();
    bytes.split_at(names_at).into()
}

fn words_after(bytes: &[u8], skip: usize) -> impl Iterator<Item = &Word> {
    bytes.get(skip..).unwrap_or_default().as_chunks().0.iter()
}

fn write_part(old: &[u8], new: &[u8], skip: usize, out: &mut Vec<u8>) {
    out.extend_from_slice(&(new.len() as u32).to_le_bytes());
    out.push(skip as u8);
    let mut old_words = words_after(old, skip);
    let (words, rest): (&[Word], _) = new.as_chunks();
    for group in words.chunks(8) {
        let bits_at = out.len();
        let mut bits = 0;
        out.push(0);
        for (place, word) in group.iter().enumerate() {
            if old_words.next() != Some(word) {
                bits |= 1 << place;
                out.extend_from_slice(word);
            }
        }
        out.get_mut(bits_at).into_iter().for_each(|own| *own = bits);
    }
    out.extend_from_slice(rest);
}

fn apply_part(old: &[u8], patch: &mut &[u8], out: &mut Vec<u8>) -> Option<()> {
    let len = u32::from_le_bytes(*patch.split_off(..4)?.first_chunk()?) as usize;
    let mut old_words = words_after(old, usize::from(*patch.split_off_first()?));
    let mut bits = 0;
    for place in 0..len / 8 {
        if place % 8 == 0 {
            bits = *patch.split_off_first()?;
        }
        let old_word = old_words.next();
        let word = match bits >> (place % 8) & 1 {
            0 => old_word?,
            _ => patch.split_off(..8)?.first_chunk()?,
        };
        out.extend_from_slice(word);
    }
    out.extend_from_slice(patch.split_off(..len % 8)?);
    Some(())
}

#[test]
fn any_part_comes_back_from_its_difference_and_a_cut_patch_does_not() {
    let old = Vec::from_iter(0..200_u8);
    for (len, skip) in (0..220).flat_map(|len| [0, 12].map(|skip| (len, skip))) {
        let mut new = Vec::from_iter((0..len).map(|at| (at + skip) as u8));
        new.iter_mut().step_by(50).for_each(|byte| *byte ^= 1);
        let (mut patch, mut out) = (Vec::new(), Vec::new());
        write_part(&old, &new, skip, &mut patch);
        assert!(patch.len() < 90, "{len} {skip}");
        let mut rest = &patch[..];
        assert!(apply_part(&old, &mut rest, &mut out).is_some() && rest.is_empty());
        assert_eq!(out, new);
        let cut = &mut &patch[..patch.len() - 1];
        assert!(apply_part(&old, cut, &mut out).is_none());
    }
}
