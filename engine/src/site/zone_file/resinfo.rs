//! Checks the keys of a RESINFO record (RFC 9606, draft-bortzmeyer-resinfo-dnssecval-01).

use std::collections::HashSet;

use srp_wire::character_strings;

/// `is_engine` says that the record describes the engine itself.
///
/// An unknown key is most likely a typing mistake, so it is refused unless `allows_unknown` is set.
pub(super) fn check(data: &[u8], is_engine: bool, allows_unknown: bool) -> Result<(), String> {
    let mut seen = HashSet::new();
    for text in character_strings(data).map(String::from_utf8_lossy) {
        let (key, value) = match text.split_once('=') {
            Some((key, value)) => (key, Some(value)),
            None => (&*text, None),
        };
        let key = key.to_ascii_lowercase();
        let problem = match (key.as_str(), value) {
            _ if key.is_empty() || !key.bytes().all(|byte| byte.is_ascii_graphic()) => {
                "is not a key; give each key a string of its own, in ASCII"
            }
            _ if !seen.insert(key.clone()) => "is given twice",
            ("dnssecval", _) if is_engine => {
                "is claimed for the engine's own name, but the engine validates nothing; publish it under a resolver's name"
            }
            ("dnssecval" | "qnamemin", Some(_)) => "takes no value; leave the key out to say no",
            ("exterr", _) if !value.is_some_and(is_code_list) => {
                "needs error codes from 0 to 65535, as in exterr=6,15-17"
            }
            ("infourl", _) if !value.is_some_and(is_https_url) => {
                "needs an https URL, as in infourl=https://resolver.example.com/guide"
            }
            ("dnssecval" | "qnamemin" | "exterr" | "infourl", _) => continue,
            _ if key.starts_with("temp-") || allows_unknown => continue,
            _ => "is unknown; use dnssecval, qnamemin, exterr, infourl, or temp-NAME for your own",
        };
        return Err(format!("the RESINFO key {key:?} {problem}"));
    }
    Ok(())
}

fn is_code_list(value: &str) -> bool {
    let code = |text: &str| text.parse::<u16>().ok().filter(|_| !text.starts_with('+'));
    value.split(',').all(|item| {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        matches!((code(first), code(last)), (Some(first), Some(last)) if first <= last)
    })
}

fn is_https_url(value: &str) -> bool {
    value.parse::<hyper::Uri>().is_ok_and(|url| {
        url.scheme_str() == Some("https") && url.host().is_some_and(|host| !host.is_empty())
    })
}
