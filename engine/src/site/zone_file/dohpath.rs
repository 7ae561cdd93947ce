//! Checks the SVCB parameter `dohpath` (RFC 9461 §5), which is a URI template (RFC 6570) for a
//! path.

pub(super) fn check(value: &[u8]) -> Result<(), &'static str> {
    const MALFORMED: &str = "dohpath is not a URI template such as /dns-query{?dns}";
    let mut rest = str::from_utf8(value).map_err(|_| "dohpath is not UTF-8")?;
    if !rest.starts_with('/') {
        return Err("dohpath must start with /, as in /dns-query{?dns}");
    }
    let is_escape = |text: &str| text.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    if !rest.split('%').skip(1).all(is_escape) {
        return Err("a % in dohpath needs two hex digits after it");
    }
    let mut has_dns = false;
    while let Some((_, tail)) = rest.split_once('{') {
        let (expression, tail) = tail.split_once('}').ok_or(MALFORMED)?;
        let operators = ['+', '#', '.', '/', ';', '?', '&'];
        let variables = expression.strip_prefix(operators).unwrap_or(expression);
        let mut follows_prefix = false;
        for variable in variables.split(',') {
            // BIND overlooks a variable that follows one with a prefix modifier, as in {?a:1,dns}.
            has_dns |= variable_name(variable).ok_or(MALFORMED)? == "dns" && !follows_prefix;
            follows_prefix = variable.contains(':');
        }
        rest = tail;
    }
    if has_dns {
        Ok(())
    } else {
        Err("dohpath needs the variable dns, as in /dns-query{?dns}")
    }
}

/// Returns a variable's name without its modifier, or `None` if either is malformed.
fn variable_name(variable: &str) -> Option<&str> {
    let name = match variable.split_once(':') {
        Some((name, len)) => {
            let is_length = !len.starts_with(['0', '+']) && matches!(len.parse(), Ok(1..=9999));
            is_length.then_some(name)?
        }
        None => variable.strip_suffix('*').unwrap_or(variable),
    };
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'%');
    (!name.is_empty() && name.bytes().all(is_allowed)).then_some(name)
}
