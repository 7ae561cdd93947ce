//! Prints the result of a command, for a person or as JSON.

use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, Write};

use serde::Serialize;

use super::args::Output;
use crate::base::Failure;

impl Output {
    /// A failure is printed only as JSON. Its text goes to standard error when the program ends.
    pub(crate) fn print<T: Serialize + Display>(
        &self,
        result: &Result<T, Failure>,
    ) -> Result<(), Failure> {
        let mut out = BufWriter::new(io::stdout().lock());
        let printed = match (result, self.json) {
            (Ok(reply), true) => print_json(&mut out, reply),
            (Ok(reply), false) => write!(out, "{reply:#}"),
            (Err(failure), true) => print_json(
                &mut out,
                &serde_json::json!({ "error": failure.to_string() }),
            ),
            (Err(_), false) => Ok(()),
        };
        after_printing(printed.and_then(|()| out.flush()))
    }

    /// Prints a command's result, and returns its outcome.
    pub(super) fn finish<T: Serialize + Display>(
        &self,
        result: Result<T, Failure>,
    ) -> Result<(), Failure> {
        self.print(&result).and(result.map(drop))
    }
}

/// A pipe into `head` closes early, and that is no failure.
pub(super) fn after_printing(printed: io::Result<()>) -> Result<(), Failure> {
    match printed {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::cannot("print the reply")(error))
        }
        _ => Ok(()),
    }
}

fn print_json(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}
