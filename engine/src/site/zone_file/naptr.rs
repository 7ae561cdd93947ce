//! Checks the substitution expression of a NAPTR record (RFC 3402 §3.2), as BIND does in a
//! transfer.
//!
//! The pattern is a POSIX extended regular expression, and whatever POSIX leaves undefined is
//! refused. The regex crates cannot check it, because they read another dialect.

use super::rdata_reader::Checked;

const MALFORMED: &str =
    "the regexp must be empty, or read !PATTERN!REPLACEMENT! with at most the flag i";
const CHARACTER_CLASSES: [&str; 12] = [
    "alnum", "alpha", "blank", "cntrl", "digit", "graph", "lower", "print", "punct", "space",
    "upper", "xdigit",
];

/// The kinds of element in a pattern. The previous element decides what may come next.
#[derive(Clone, Copy, PartialEq)]
enum Element {
    /// The start of the pattern or of a group.
    Start,
    Alternation,
    Atom,
    /// An anchor or a repetition.
    Unrepeatable,
}

pub(super) fn check_substitution(text: &[u8]) -> Checked {
    let Some((&delimiter, mut rest)) = text.split_first() else {
        return Ok(());
    };
    if matches!(delimiter, b'0'..=b'9' | b'\\' | b'i') || text.contains(&0) {
        return Err(MALFORMED);
    }
    let pattern = take_until(&mut rest, delimiter).ok_or(MALFORMED)?;
    let mut replacement = take_until(&mut rest, delimiter).ok_or(MALFORMED)?;
    if rest.iter().any(|&flag| flag != b'i') {
        return Err(MALFORMED);
    }
    let groups = check_pattern(pattern)?;
    while let Some(&byte) = replacement.split_off_first() {
        if byte == b'\\'
            && let Some(digit @ b'0'..=b'9') = replacement.split_off_first()
            && !(1..=groups).contains(&usize::from(digit - b'0'))
        {
            return Err("the regexp's replacement refers to a group that its pattern lacks");
        }
    }
    Ok(())
}

/// Takes the text up to the next delimiter that is not escaped, and that delimiter.
fn take_until<'a>(text: &mut &'a [u8], delimiter: u8) -> Option<&'a [u8]> {
    let mut len = 0;
    while *text.get(len)? != delimiter {
        len += if text[len] == b'\\' { 2 } else { 1 };
    }
    text.split_off(..=len)?.get(..len)
}

/// Checks a pattern, and returns how many groups it has.
fn check_pattern(mut pattern: &[u8]) -> Checked<usize> {
    const EMPTY: &str = "the regexp has an empty pattern or alternative";
    let mut groups = 0;
    let mut depth = 0usize;
    let mut previous = Element::Start;
    while let Some(&byte) = pattern.split_off_first() {
        let is_bound = byte == b'{' && pattern.first().is_some_and(u8::is_ascii_digit);
        previous = match byte {
            _ if is_bound || b"*+?".contains(&byte) => {
                if previous != Element::Atom {
                    return Err("the regexp has a *, +, ? or { with nothing to repeat");
                }
                if is_bound {
                    take_bound(&mut pattern)
                        .ok_or("a bound in the regexp must read {2}, {2,} or {2,5}, up to 255")?;
                }
                Element::Unrepeatable
            }
            b'\\' => match pattern.split_off_first() {
                Some(digit @ b'1'..=b'9') if usize::from(digit - b'0') > groups => {
                    return Err("the regexp refers to a group that it lacks");
                }
                _ => Element::Atom,
            },
            b'[' => {
                take_bracket(&mut pattern).ok_or(
                    "a [ in the regexp is never closed, or has a wrong range or class; put a plain - first",
                )?;
                Element::Atom
            }
            b'(' => {
                groups += 1;
                depth += 1;
                Element::Start
            }
            b')' if previous == Element::Alternation => return Err(EMPTY),
            b')' => {
                depth = depth.saturating_sub(1);
                Element::Atom
            }
            b'|' if matches!(previous, Element::Start | Element::Alternation) => return Err(EMPTY),
            b'|' => Element::Alternation,
            b'^' | b'$' => Element::Unrepeatable,
            _ => Element::Atom,
        };
    }
    match previous {
        _ if depth > 0 => Err("a ( in the regexp is never closed"),
        Element::Start | Element::Alternation => Err(EMPTY),
        _ => Ok(groups),
    }
}

/// Takes the rest of a bound such as `{2,5}`, after its `{`.
fn take_bound(pattern: &mut &[u8]) -> Option<()> {
    let bound = str::from_utf8(take_until(pattern, b'}')?).ok()?;
    let number = |text: &str| text.parse::<u8>().ok().filter(|_| !text.starts_with('+'));
    let (min, max) = match bound.split_once(',') {
        Some((min, "")) => (min, "255"),
        Some(both) => both,
        None => (bound, bound),
    };
    (number(min)? <= number(max)?).then_some(())
}

/// Takes the rest of a bracket expression, after its `[`.
fn take_bracket(pattern: &mut &[u8]) -> Option<()> {
    let mut rest = pattern.strip_prefix(b"^").unwrap_or(pattern);
    // After a range, BIND refuses a `-` until a plain character has followed. That holds even for a
    // `-` just before the `]`.
    let mut follows_range = false;
    let mut is_first = true;
    loop {
        rest = match rest {
            [b']', tail @ ..] if !is_first => {
                *pattern = tail;
                return Some(());
            }
            [b'[', mark @ (b':' | b'.' | b'='), tail @ ..] => {
                let len = tail.windows(2).position(|end| end == [*mark, b']'])?;
                let name = &tail[..len];
                let is_known = match mark {
                    b':' => CHARACTER_CLASSES
                        .iter()
                        .any(|class| class.as_bytes() == name),
                    _ => !name.is_empty() && !name.contains(mark),
                };
                tail.get(len + 2..).filter(|_| is_known)?
            }
            [b'[', tail @ ..] => tail,
            [b'-', next, ..] if !is_first && (follows_range || *next != b']') => return None,
            [low, b'-', high, tail @ ..] if *high != b']' => {
                follows_range = true;
                (low <= high && *high != b'[').then_some(tail)?
            }
            [_, tail @ ..] => {
                follows_range = false;
                tail
            }
            [] => return None,
        };
        is_first = false;
    }
}
