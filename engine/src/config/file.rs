//! Parses the configuration file, and words its errors for an operator.

use std::path::Path;

use toml::de::DeTable;

use crate::base::Failure;
use crate::base::config::Config;
use crate::site::text;

/// The length of the shortest TSIG secret in base64.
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

pub(super) struct ConfigFile<'p> {
    path: &'p Path,
    text: String,
}

impl<'p> ConfigFile<'p> {
    pub(super) fn read(path: &'p Path) -> Result<Self, Failure> {
        let text = text::read(path).map_err(Failure::Settings)?;
        Ok(Self { path, text })
    }

    pub(super) fn parse(&self) -> Result<Config, Failure> {
        let parsed = toml::from_str(&self.text);
        let mut config: Config = parsed.map_err(|error| Failure::Settings(self.explain(&error)))?;
        // Paths in the file must not depend on where the engine was started.
        let base = self.path.parent().unwrap_or(Path::new(""));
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

    /// Where the file sets a key, as `PATH:LINE`.
    pub(super) fn locate(&self, dotted_key: &str) -> Option<String> {
        let (table, key) = dotted_key.split_once('.')?;
        let document = DeTable::parse(&self.text).ok()?;
        let value = document.get_ref().get(table)?.get_ref().get(key)?;
        let line = line_of(&self.text, value.span().start);
        Some(format!("{}:{line}", self.path.display()))
    }

    fn explain(&self, error: &toml::de::Error) -> String {
        let number = error
            .span()
            .map_or(1, |span| line_of(&self.text, span.start));
        let place = format!("{}:{number}", self.path.display());
        let line = self.text.lines().nth(number - 1).unwrap_or_default();
        let quoted: String = line.trim().chars().take(120).collect();
        let quoted = quoted.replace(char::is_control, " ");
        let mut problem = error.message().replace(char::is_control, " ");
        for (serde_says, plain) in PLAIN_WORDS {
            problem = problem.replace(serde_says, plain);
        }
        if quoted.contains(['\u{a0}', '\u{201c}', '\u{201d}']) {
            problem += "; retype this line's no-break spaces and curly quotes as plain ones";
        }
        // At a reload this text goes to the log, which must not hold a secret.
        if may_hold_a_secret(line) {
            let runs = problem.split(|char| !is_base64(char));
            let masked = runs
                .filter(|run| run.len() >= SECRET_CHARS)
                .fold(problem.clone(), |text, run| text.replace(run, "..."));
            return format!(
                "{place}: {masked}\n    (the line may hold a secret; TSIG keys belong in transfer.key_file)"
            );
        }
        format!("{place}: {problem}\n    {quoted}")
    }
}

/// A line may hold a secret if it speaks of one, or if it has base64 that looks like one: a padded
/// run, or a run of 64 characters, which is the length of a secret that needs no padding.
fn may_hold_a_secret(line: &str) -> bool {
    let is_secret = |run: &str| match run.len() {
        64 => !run.bytes().all(|byte| byte.is_ascii_hexdigit()),
        len => len >= SECRET_CHARS && run.ends_with('='),
    };
    let lower = line.to_ascii_lowercase();
    let words = ["secret", "hmac-", "tsig"];
    words.iter().any(|word| lower.contains(word))
        || line.split(|char| !is_base64(char)).any(is_secret)
}

fn is_base64(char: char) -> bool {
    char.is_ascii_alphanumeric() || "+/=".contains(char)
}

fn line_of(text: &str, offset: usize) -> usize {
    1 + text
        .bytes()
        .take(offset)
        .filter(|&byte| byte == b'\n')
        .count()
}
