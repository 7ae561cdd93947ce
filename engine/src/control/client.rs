//! The commands that talk to a running engine.

use std::fmt::Display;
use std::io::{self, BufReader, BufWriter, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::hosts::{HostDetail, HostList};
use super::{Evicted, Reloaded, Request, Response, location};
use crate::Failure;
use crate::cli::{Command, Flags, Named, Output};
use crate::metrics::{Latencies, Status};

/// Listing millions of hosts is the slowest command.
const REPLY_TIMEOUT: Duration = Duration::from_secs(120);

pub(crate) fn ask(flags: &Flags, command: Command) -> Result<(), Failure> {
    let text = |named: &Named| named.name.0.as_name().to_string();
    match command {
        Command::Status(output) => call::<Status>(flags, &Request::Status, &output),
        Command::Hosts(output) => call::<HostList>(flags, &Request::Hosts, &output),
        Command::Show(named) => {
            call::<HostDetail>(flags, &Request::Show { name: text(&named) }, &named.output)
        }
        Command::Evict(named) => {
            call::<Evicted>(flags, &Request::Evict { name: text(&named) }, &named.output)
        }
        Command::Latency(output) => call::<Latencies>(flags, &Request::Latency, &output),
        Command::Reload(output) => call::<Reloaded>(flags, &Request::Reload, &output),
    }
}

fn call<T: DeserializeOwned + Serialize + Display>(
    flags: &Flags,
    request: &Request,
    output: &Output,
) -> Result<(), Failure> {
    let reply = connect(flags).and_then(|stream| {
        match exchange(stream, request).map_err(Failure::cannot("talk to the engine"))? {
            Response::<T>::Ok(reply) => Ok(reply),
            Response::Error {
                message,
                is_settings: true,
            } => Err(Failure::Settings(message)),
            Response::Error { message, .. } => Err(Failure::Run(message)),
        }
    });
    let mut out = BufWriter::new(io::stdout().lock());
    let printed = match (&reply, output.json) {
        (Ok(reply), true) => print_json(&mut out, reply),
        (Ok(reply), false) => write!(out, "{reply:#}"),
        (Err(failure), true) => print_json(
            &mut out,
            &serde_json::json!({ "error": failure.to_string() }),
        ),
        (Err(_), false) => Ok(()),
    };
    match printed.and_then(|()| out.flush()) {
        // A pipe into `head` closes early, and that is no failure.
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::cannot("print the reply")(error))
        }
        _ => reply.map(drop),
    }
}

fn print_json(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}

fn exchange<T: DeserializeOwned>(
    mut stream: UnixStream,
    request: &Request,
) -> io::Result<Response<T>> {
    stream.set_read_timeout(Some(REPLY_TIMEOUT))?;
    stream.write_all(&[serde_json::to_vec(request)?, vec![b'\n']].concat())?;
    Ok(serde_json::from_reader(BufReader::new(stream))?)
}

fn connect(flags: &Flags) -> Result<UnixStream, Failure> {
    let mut tried = String::new();
    for path in location::candidates(flags)? {
        match location::reach(&path, |path| UnixStream::connect(path)) {
            Ok(stream) => return Ok(stream),
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                return Err(Failure::Run(format!(
                    "{} belongs to another user; run this as the engine's user or as root",
                    path.display()
                )));
            }
            Err(_) => tried += &format!(" (not at {})", path.display()),
        }
    }
    Err(Failure::Run(format!(
        "found no running engine{tried}; give the same --config, --state-dir, --listen or --control as it has"
    )))
}
