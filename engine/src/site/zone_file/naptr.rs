//! The substitution expression of a NAPTR record (RFC 3402 §3.2), which BIND checks in a transfer.
//!
//! Its pattern is a POSIX extended regular expression, and what POSIX leaves undefined is refused.
//! The regex crates read another dialect.

type Checked<T = ()> = Result<T, &'static str>;

const FORM: &str =
    "the regexp must be empty, or read !PATTERN!REPLACEMENT! with at most the flag i";
const CLASSES: [&str; 12] = [
    "alnum", "alpha", "blank", "cntrl", "digit", "graph", "lower", "print", "punct", "space",
    "upper", "xdigit",
];

/// What came last in a pattern.
#[derive(Clone, Copy, PartialEq)]
enum Last {
    /// The start of the pattern or of a group.
    Opening,
    Bar,
    Atom,
    /// An anchor or a repetition.
    Unrepeatable,
}

pub(super) fn check_substitution(text: &[u8]) -> Checked {
    let Some((&delimiter, mut rest)) = text.split_first() else {
        return Ok(());
    };
    if matches!(delimiter, b'0'..=b'9' | b'\\' | b'i') || text.contains(&0) {
        return Err(FORM);
    }
    let pattern = take_part(&mut rest, delimiter).ok_or(FORM)?;
    let mut replacement = take_part(&mut rest, delimiter).ok_or(FORM)?;
    if rest.iter().any(|&flag| flag != b'i') {
        return Err(FORM);
    }
    let groups = count_groups(pattern)?;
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
fn take_part<'a>(text: &mut &'a [u8], delimiter: u8) -> Option<&'a [u8]> {
    let mut len = 0;
    while *text.get(len)? != delimiter {
        len += if text[len] == b'\\' { 2 } else { 1 };
    }
    text.split_off(..=len)?.get(..len)
}

fn count_groups(mut pattern: &[u8]) -> Checked<usize> {
    const EMPTY: &str = "the regexp has an empty pattern or alternative";
    let (mut groups, mut depth, mut last) = (0, 0usize, Last::Opening);
    while let Some(&byte) = pattern.split_off_first() {
        let is_bound = byte == b'{' && pattern.first().is_some_and(u8::is_ascii_digit);
        last = match byte {
            _ if is_bound || b"*+?".contains(&byte) => {
                if last != Last::Atom {
                    return Err("the regexp has a *, +, ? or { with nothing to repeat");
                }
                if is_bound {
                    take_bound(&mut pattern)
                        .ok_or("a bound in the regexp must read {2}, {2,} or {2,5}, up to 255")?;
                }
                Last::Unrepeatable
            }
            b'\\' => match pattern.split_off_first() {
                Some(digit @ b'1'..=b'9') if usize::from(digit - b'0') > groups => {
                    return Err("the regexp refers to a group that it lacks");
                }
                _ => Last::Atom,
            },
            b'[' => {
                take_bracket(&mut pattern).ok_or(
                    "a [ in the regexp is never closed, or has a wrong range or class; put a plain - first",
                )?;
                Last::Atom
            }
            b'(' => {
                groups += 1;
                depth += 1;
                Last::Opening
            }
            b')' if last == Last::Bar => return Err(EMPTY),
            b')' => {
                depth = depth.saturating_sub(1);
                Last::Atom
            }
            b'|' if matches!(last, Last::Opening | Last::Bar) => return Err(EMPTY),
            b'|' => Last::Bar,
            b'^' | b'$' => Last::Unrepeatable,
            _ => Last::Atom,
        };
    }
    match last {
        _ if depth > 0 => Err("a ( in the regexp is never closed"),
        Last::Opening | Last::Bar => Err(EMPTY),
        _ => Ok(groups),
    }
}

/// Takes what follows a `{`.
fn take_bound(pattern: &mut &[u8]) -> Option<()> {
    let bound = str::from_utf8(take_part(pattern, b'}')?).ok()?;
    let number = |text: &str| text.parse::<u8>().ok().filter(|_| !text.starts_with('+'));
    let (fewest, most) = match bound.split_once(',') {
        Some((fewest, "")) => (fewest, "255"),
        Some(both) => both,
        None => (bound, bound),
    };
    (number(fewest)? <= number(most)?).then_some(())
}

/// Takes what follows a `[`.
fn take_bracket(pattern: &mut &[u8]) -> Option<()> {
    let mut rest = pattern.strip_prefix(b"^").unwrap_or(pattern);
    // BIND takes no - after a range, not even the last one, until a plain character has come between.
    let (mut is_first, mut follows_range) = (true, false);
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
                    b':' => CLASSES.iter().any(|class| class.as_bytes() == name),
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
