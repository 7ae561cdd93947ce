//! Writes the files that users ask for. The path `-` stands for standard output.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use serde::Serialize;

use crate::error::{Error, Result};
use crate::terminal;

pub(crate) fn is_stdout(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether `path` is standard output, a pipe or a device, where nothing can be taken back.
pub(crate) fn is_stream(path: &Path) -> bool {
    let is_special = |metadata: fs::Metadata| !metadata.is_file() && !metadata.is_dir();
    // These lead to an ordinary file if the shell has redirected the stream.
    let is_descriptor = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc"]
        .iter()
        .any(|prefix| path.starts_with(prefix));
    is_stdout(path) || is_descriptor || fs::metadata(path).is_ok_and(is_special)
}

pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path: &Path| {
        fs::metadata(path)
            .ok()
            .map(|metadata| (metadata.dev(), metadata.ino()))
    };
    std::path::absolute(a).ok() == std::path::absolute(b).ok()
        || identity(a).is_some_and(|a| Some(a) == identity(b))
}

/// Checks that `path` can be written, without creating or changing it.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    let probe = match fs::metadata(path) {
        _ if is_stdout(path) => Ok(()),
        // Opening a pipe would wait for its reader, and closing it would end that reader's input.
        Ok(metadata) if !metadata.is_file() && !metadata.is_dir() => Ok(()),
        Err(_) if path.is_symlink() => Ok(()),
        Ok(_) => OpenOptions::new().append(true).open(path).map(drop),
        Err(_) => fs::File::create_new(path).and_then(|_| fs::remove_file(path)),
    };
    probe.map_err(|error| Error::Settings(format!("cannot write {}: {error}", path.display())))
}

pub(crate) fn save(path: &Path, bytes: &[u8]) -> Result<()> {
    let written = if is_stdout(path) {
        std::io::stdout().write_all(bytes)
    } else {
        fs::write(path, bytes)
    };
    written.map_err(Error::during(&format!("write {}", path.display())))
}

pub(crate) fn save_json(path: &Path, value: &impl Serialize) -> Result<()> {
    let text = serde_json::to_string_pretty(value).map_err(Error::during("encode the run"))?;
    save(path, (text + "\n").as_bytes())
}

/// Prints `lines`, unless the JSON takes their place on standard output.
pub(crate) fn show(findings: &impl Serialize, lines: &[String], json: Option<&Path>) -> Result<()> {
    if !json.is_some_and(is_stdout) {
        let lines: Vec<_> = lines.iter().map(|line| terminal::one_line(line)).collect();
        terminal::print(&lines.join("\n"));
    }
    json.map_or(Ok(()), |path| save_json(path, findings))
}
