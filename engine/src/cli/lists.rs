//! The commands that print a list. Each row is printed as it comes, so a long list takes no memory.

use std::io::{self, BufRead, BufWriter, Write};

use serde_json::{Value, json};

use super::args::{Eviction, Filtered, Output};
use super::client::Client;
use super::output::after_printing;
use crate::admin::control::{FreedName, HostList, Line, ListHeader, Request, Row};
use crate::admin::listing::{HostSummary, RefusalRow, ServiceRow};
use crate::base::Failure;

/// The widths of the columns suit this many of the first rows. A longer name only shifts its own row.
const ROWS_MEASURED: usize = 1000;

/// How a list is framed.
#[derive(Default)]
struct Frame {
    /// The JSON field that holds the rows.
    field: &'static str,
    /// The other JSON fields.
    extras: Vec<(&'static str, Value)>,
    /// What stands before each row, and after the last, in the text.
    before_row: &'static str,
    footer: String,
    if_empty: &'static str,
    /// Whether reading the rows is what keeps the engine at its work.
    must_read_all: bool,
}

type Rows<T> = Box<dyn Iterator<Item = Result<T, Failure>>>;

pub(super) fn hosts(
    client: &Client<'_>,
    Filtered { filter, output }: Filtered,
) -> Result<(), Failure> {
    let is_whole = filter.is_empty();
    let rows = match fetch::<HostSummary>(client, Request::ListHosts { filter }) {
        // Between an upgrade and its restart, the engine knows only the older request.
        Err(failure @ Failure::Run(_)) if is_whole => {
            match client.ask::<HostList>(Request::Hosts) {
                Ok(list) => Ok(Box::new(list.hosts.into_iter().map(Ok)) as Rows<_>),
                Err(_) => Err(failure),
            }
        }
        fetched => fetched.map(|(_, rows)| rows),
    };
    print(
        rows.map(|rows| {
            (
                Frame {
                    field: "hosts",
                    ..Frame::default()
                },
                rows,
            )
        }),
        &output,
    )
}

pub(super) fn services(
    client: &Client<'_>,
    Filtered { filter, output }: Filtered,
) -> Result<(), Failure> {
    let fetched = fetch::<ServiceRow>(client, Request::ListServices { filter });
    print(
        fetched.map(|(_, rows)| {
            (
                Frame {
                    field: "services",
                    ..Frame::default()
                },
                rows,
            )
        }),
        &output,
    )
}

pub(super) fn refusals(
    client: &Client<'_>,
    name: Option<String>,
    output: &Output,
) -> Result<(), Failure> {
    let frame = |ListHeader { forgotten, .. }| Frame {
        field: "refusals",
        extras: vec![("forgotten", json!(forgotten))],
        footer: match forgotten {
            0 => String::new(),
            _ => format!("{forgotten} older refusals were forgotten for lack of room\n"),
        },
        if_empty: "no such update has been refused since the start\n",
        ..Frame::default()
    };
    let fetched = fetch::<RefusalRow>(client, Request::ListRefusals { name });
    print(fetched.map(|(header, rows)| (frame(header), rows)), output)
}

pub(super) fn evict(
    client: &Client<'_>,
    Eviction {
        filter,
        yes,
        output,
        ..
    }: Eviction,
) -> Result<(), Failure> {
    let frame = |ListHeader { engine, .. }| Frame {
        field: if yes { "evicted" } else { "would_evict" },
        before_row: if yes { "freed " } else { "would free " },
        footer: match yes {
            true => format!("engine: {engine}\n"),
            false => {
                format!("engine: {engine}\nnothing was freed; add --yes to free these names\n")
            }
        },
        extras: vec![("engine", json!(engine))],
        if_empty: "no name matches\n",
        must_read_all: yes,
    };
    let fetched = fetch::<FreedName>(
        client,
        Request::EvictMatching {
            filter,
            is_confirmed: yes,
        },
    );
    print(fetched.map(|(header, rows)| (frame(header), rows)), &output)
}

/// The rows end with an error if the list is not whole.
fn fetch<T: Row + 'static>(
    client: &Client<'_>,
    request: Request,
) -> Result<(ListHeader, Rows<T>), Failure> {
    let (header, stream) = client.call::<ListHeader>(request)?;
    let mut lines = stream.lines();
    let next = move || {
        let line = lines
            .next()
            .unwrap_or_else(|| Err(io::ErrorKind::UnexpectedEof.into()));
        match line.and_then(|line| Ok(serde_json::from_str(&line)?)) {
            Ok(Line::Row(row)) => Some(Ok(row)),
            Ok(Line::End(cause)) => cause.map(|cause| Err(Failure::Run(cause))),
            Err(error) => Some(Err(Failure::cannot("read the rest of the list")(error))),
        }
    };
    Ok((header, Box::new(std::iter::from_fn(next).fuse())))
}

fn print<T: Row>(list: Result<(Frame, Rows<T>), Failure>, output: &Output) -> Result<(), Failure> {
    let (mut frame, rows) = match list {
        Ok(list) => list,
        Err(failure) => return output.finish::<String>(Err(failure)),
    };
    let mut failure = None;
    let mut rows = rows
        .map_while(|row| row.map_err(|cause| failure = Some(cause)).ok())
        .fuse();
    let mut out = BufWriter::new(io::stdout().lock());
    let printed = match output.json {
        true => print_json_rows(&mut out, frame.field, &mut rows),
        false => print_text(&mut out, &frame, &mut rows),
    };
    // An eviction must not stop halfway because nobody reads its output.
    if frame.must_read_all {
        rows.by_ref().for_each(drop);
    }
    frame.extras.extend(
        failure
            .iter()
            .map(|failure| ("error", json!(failure.to_string()))),
    );
    let printed = printed.and_then(|()| {
        if output.json {
            (frame.extras.iter())
                .try_for_each(|(field, value)| write!(out, ",\n  \"{field}\": {value}"))?;
            writeln!(out, "\n}}")?;
        }
        out.flush()
    });
    after_printing(printed).and(failure.map_or(Ok(()), Err))
}

/// It leaves the object open.
fn print_json_rows(
    out: &mut impl Write,
    field: &str,
    rows: impl Iterator<Item = impl Row>,
) -> io::Result<()> {
    write!(out, "{{\n  \"{field}\": [")?;
    for (position, row) in rows.enumerate() {
        write!(out, "{}\n    ", if position == 0 { "" } else { "," })?;
        serde_json::to_writer(&mut *out, &row)?;
    }
    write!(out, "\n  ]")
}

fn print_text<T: Row>(
    out: &mut impl Write,
    frame: &Frame,
    mut rows: impl Iterator<Item = T>,
) -> io::Result<()> {
    let first: Vec<T> = rows.by_ref().take(ROWS_MEASURED).collect();
    let widths = T::widths(&first);
    let last_words = if first.is_empty() {
        frame.if_empty
    } else {
        &frame.footer
    };
    write!(out, "{}", T::heading(widths))?;
    for row in first.into_iter().chain(rows) {
        writeln!(out, "{}{}", frame.before_row, row.text(widths))?;
    }
    write!(out, "{last_words}")
}
