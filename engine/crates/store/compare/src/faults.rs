//! What each store does with damaged data and with a full disk.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use crate::candidates::{self, Result};
use crate::{files, key};

const COMMITS: usize = 100;
const MAX_FILLER_BYTES: usize = 129 << 20;

pub fn damage(name: &str) -> Result<()> {
    for harm in ["flip", "truncate", "remove"] {
        let dir = tempfile::tempdir()?;
        let mut store = candidates::open(name, dir.path(), &mut |_| {})?;
        for n in 0..COMMITS {
            store.commit(&[(key(n), &value(n))])?;
        }
        drop(store);

        let marker = value(COMMITS / 2);
        for (path, mut bytes) in contents(dir.path())? {
            let copies: Vec<_> = (0..bytes.len())
                .filter(|&at| bytes[at..].starts_with(&marker))
                .collect();
            let Some(&first) = copies.first() else {
                continue;
            };
            match harm {
                "flip" => {
                    copies.iter().for_each(|&at| bytes[at + 20] ^= 1);
                    fs::write(path, bytes)?;
                }
                "truncate" => fs::write(path, &bytes[..first])?,
                _ => fs::remove_file(path)?,
            }
        }

        let before = contents(dir.path())?;
        let mut intact = 0;
        let mut count =
            |found: &[u8]| intact += usize::from((0..COMMITS).any(|n| value(n) == found));
        let outcome = match candidates::open(name, dir.path(), &mut count) {
            Ok(_) => format!("starts with {intact} of {COMMITS} hosts"),
            Err(_) => "refuses".to_owned(),
        };
        let touched = if contents(dir.path())? == before {
            "untouched"
        } else {
            "changed"
        };
        println!("{name:12} {harm:9} {outcome}, files {touched}");
    }
    Ok(())
}

/// Fills the file system, fails a commit, frees the space and commits again without reopening.
pub fn full_disk(name: &str) -> Result<()> {
    let dir = tempfile::tempdir()?;
    let mut store = candidates::open(name, dir.path(), &mut |_| {})?;
    let mut filler = tempfile::tempfile()?;
    if (0..MAX_FILLER_BYTES / 4096).all(|_| filler.write_all(&[0; 4096]).is_ok()) {
        return Err("TMPDIR must be a tmpfs of at most 128 MiB".into());
    }
    let mut commit = |n| store.commit(&[(key(n), &value(n))]);
    if (0..100_000).all(|n| commit(n).is_ok()) {
        return Err("no commit failed on the full disk".into());
    }
    drop(filler);
    match commit(0).or_else(|_| commit(0)) {
        Ok(()) => println!("{name:12} resumes"),
        Err(error) => println!("{name:12} keeps failing: {error}"),
    }
    Ok(())
}

fn value(host: usize) -> Vec<u8> {
    format!("<host {host:03}>").repeat(40).into_bytes()
}

fn contents(dir: &Path) -> Result<BTreeMap<PathBuf, Vec<u8>>> {
    files(dir)
        .into_iter()
        .map(|path| Ok((path.clone(), fs::read(path)?)))
        .collect()
}
