//! Reads the file, lays the flags over it, and says where a bad value came from.

use std::path::Path;

use toml::de::DeTable;

use super::check::{self, Fault};
use super::{Config, text};
use crate::Failure;
use crate::cli::Flags;

/// The shortest TSIG secret, in base64.
const SECRET_CHARS: usize = 24;
/// serde speaks of Rust's types, which an operator has never seen.
const PLAIN_WORDS: [(&str, &str); 8] = [
    ("unknown field", "unknown key"),
    ("unknown variant", "unknown value"),
    ("expected a sequence", "expected a list in [ ]"),
    ("expected literal string", "or be true, false or a number"),
    ("expected usize", "expected a whole number, 0 or more"),
    ("expected u32", "expected a whole number, 0 to 4294967295"),
    ("expected u16", "expected a whole number, 0 to 65535"),
    ("expected u8", "expected a whole number, 0 to 255"),
];

/// The settings that `flags` and the file that they name add up to.
pub(crate) fn load(flags: &Flags) -> Result<Config, Failure> {
    load_noting_flags(flags).map(|(config, _)| config)
}

/// The first of `flags` that would give `config` another value.
pub(crate) fn first_flag_that_changes(config: &Config, flags: &Flags) -> Option<String> {
    let overrides = apply_flags(&mut config.clone(), flags).into_iter();
    overrides
        .filter(|set| set.changes)
        .map(|set| set.flag)
        .next()
}

/// As [`load`], with the flags that set a key.
pub(crate) fn load_noting_flags(flags: &Flags) -> Result<(Config, Vec<String>), Failure> {
    let file = match &flags.config {
        Some(path) => Some((path.as_path(), text::read(path).map_err(Failure::Settings)?)),
        None => None,
    };
    let mut config = match &file {
        Some((path, text)) => parse(path, text)?,
        None => Config::default(),
    };
    let overridden = apply_flags(&mut config, flags);
    check::check(&config).map_err(|Fault { keys, problem }| {
        let flag = overridden
            .iter()
            .find(|set| keys.contains(&set.key))
            .map(|set| format!("--{}", set.flag));
        let line = || {
            let (path, text) = file.as_ref()?;
            keys.iter().find_map(|key| {
                Some(format!(
                    "{}:{}",
                    path.display(),
                    line_of(text, offset_of(text, key)?)
                ))
            })
        };
        Failure::Settings(format!(
            "{}: {problem}",
            flag.or_else(line).unwrap_or_else(|| "settings".into())
        ))
    })?;
    Ok((config, overridden.into_iter().map(|set| set.flag).collect()))
}

fn parse(path: &Path, text: &str) -> Result<Config, Failure> {
    let mut config: Config = toml::from_str(text).map_err(|error: toml::de::Error| {
        let line = error.span().map_or(1, |span| line_of(text, span.start));
        let quoted: String = text
            .lines()
            .nth(line - 1)
            .unwrap_or_default()
            .trim()
            .chars()
            .take(120)
            .collect();
        let quoted = quoted.replace(char::is_control, " ");
        let mut problem = error.message().replace(char::is_control, " ");
        for (serde_says, plain) in PLAIN_WORDS {
            problem = problem.replace(serde_says, plain);
        }
        if quoted.contains(['\u{a0}', '\u{201c}', '\u{201d}']) {
            problem += "; retype this line's no-break spaces and curly quotes as plain ones";
        }
        // This error reaches the log at a reload.
        if text.lines().nth(line - 1).is_some_and(may_hold_a_secret) {
            let runs = problem.split(|char| !is_base64(char));
            let masked = runs
                .filter(|run| run.len() >= SECRET_CHARS)
                .fold(problem.clone(), |text, run| text.replace(run, "..."));
            return Failure::Settings(format!(
                "{}:{line}: {masked}\n    (the line may hold a secret; TSIG keys belong in transfer.key_file)",
                path.display()
            ));
        }
        Failure::Settings(format!(
            "{}:{line}: {problem}\n    {quoted}",
            path.display()
        ))
    })?;
    // Paths in the file must not depend on where the engine was started.
    let base = path.parent().unwrap_or(Path::new(""));
    let paths = [
        &mut config.server.state_dir,
        &mut config.server.control,
        &mut config.zone.file,
        &mut config.tls.certificate,
        &mut config.tls.key,
        &mut config.transfer.key_file,
    ];
    for path in paths.into_iter().flatten() {
        *path = base.join(&path);
    }
    Ok(config)
}

/// By its words, or by a run of base64 that is padded, or as long as a secret that needs no padding.
fn may_hold_a_secret(line: &str) -> bool {
    let is_secret = |run: &str| match run.len() {
        64 => !run.bytes().all(|byte| byte.is_ascii_hexdigit()),
        len => len >= SECRET_CHARS && run.ends_with('='),
    };
    let (lower, words) = (line.to_ascii_lowercase(), ["secret", "hmac-", "tsig"]);
    words.iter().any(|word| lower.contains(word))
        || line.split(|char| !is_base64(char)).any(is_secret)
}

fn is_base64(char: char) -> bool {
    char.is_ascii_alphanumeric() || "+/=".contains(char)
}

/// A key that a flag has set.
struct Override {
    key: &'static str,
    flag: String,
    /// Whether the key had another value before.
    changes: bool,
}

fn apply_flags(config: &mut Config, flags: &Flags) -> Vec<Override> {
    let mut overridden = Vec::new();
    macro_rules! set {
        ($($table:ident.$key:ident = $flag:ident $(.$step:ident())?;)*) => {$(
            if let Some(value) = flags.$flag.clone()$(.$step())? {
                let before = std::mem::replace(&mut config.$table.$key, value.into());
                overridden.push(Override {
                    key: concat!(stringify!($table), ".", stringify!($key)),
                    flag: stringify!($flag).replace('_', "-"),
                    changes: before != config.$table.$key,
                });
            }
        )*};
    }
    set! {
        server.listen = listen.if_given();
        server.state_dir = state_dir;
        server.ephemeral = ephemeral.if_given();
        server.control = control;
        server.metrics = metrics;
        server.shards = shards;
        server.io = io;
        server.verifier = verifier;
        server.key_cache_mib = key_cache_mib;
        zone.name = zone;
        zone.file = zone_file;
        updates.allow_from = allow_update.if_given();
        updates.ras_option = ras_option;
        leases.min = min_lease;
        leases.key_min = min_lease;
        tls.listen = tls_listen.if_given();
        tls.testing = tls_testing.if_given();
        transfer.allow_from = allow_transfer.if_given();
        transfer.notify = notify.if_given();
        log.level = log_level;
        log.format = log_format;
    }
    if flags.ephemeral || flags.state_dir.is_some() {
        config.server.ephemeral = flags.ephemeral;
        config.server.state_dir.clone_from(&flags.state_dir);
    }
    overridden
}

/// A switch or a repeatable flag that was not given leaves the file's value alone.
trait IfGiven: Sized {
    fn if_given(self) -> Option<Self>;
}

impl<T> IfGiven for Vec<T> {
    fn if_given(self) -> Option<Self> {
        (!self.is_empty()).then_some(self)
    }
}

impl IfGiven for bool {
    fn if_given(self) -> Option<Self> {
        self.then_some(true)
    }
}

fn offset_of(text: &str, dotted_key: &str) -> Option<usize> {
    let (table, key) = dotted_key.split_once('.')?;
    let document = DeTable::parse(text).ok()?;
    Some(
        document
            .get_ref()
            .get(table)?
            .get_ref()
            .get(key)?
            .span()
            .start,
    )
}

fn line_of(text: &str, offset: usize) -> usize {
    1 + text
        .bytes()
        .take(offset)
        .filter(|&byte| byte == b'\n')
        .count()
}
