//! Rewrites the generated part of a page of the manual.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};

use super::{Report, plot, tables};

const BEGIN: &str = "<!-- srp-bench: begin -->\n";
const END: &str = "<!-- srp-bench: end -->";

/// The page, and where its generated part is.
fn read(page: &Path) -> Result<(String, Range<usize>)> {
    let name = page.display();
    let text = std::fs::read_to_string(page).with_context(|| format!("cannot read {name}"))?;
    let part = text.find(BEGIN).and_then(|marker| {
        let start = marker + BEGIN.len();
        Some(start..start + text[start..].find(END)?)
    });
    let part =
        part.with_context(|| format!("{name} lacks the lines {} and {END}", BEGIN.trim()))?;
    Ok((text, part))
}

pub(crate) fn check(page: &Path) -> Result<()> {
    read(page).map(drop)
}

/// Replaces the page's tables, and writes the plot to a file with the page's name and `.svg`.
pub(crate) fn rewrite(page: &Path, report: &Report) -> Result<()> {
    let (mut text, part) = read(page)?;
    let mut generated = format!("\n{}\n", tables::markdown(report));
    let picture = page.with_extension("svg");
    if plot::draw(report, &picture)? {
        let name = picture.file_name().unwrap_or_default().display();
        generated += &format!("![{}]({name})\n\n", plot::TITLE);
    }
    text.replace_range(part, &generated);
    std::fs::write(page, text).with_context(|| format!("cannot write {}", page.display()))
}
