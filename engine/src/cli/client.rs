//! The commands' end of the control socket.

use std::ffi::OsString;
use std::io::{self, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::admin::Status;
use crate::admin::control::{Call, Invocation, Request, Response, location};
use crate::base::Failure;
use crate::base::config::Config;
use crate::config::{self, Flags};

/// Sorting millions of hosts is the slowest step of any command.
const REPLY_TIMEOUT: Duration = Duration::from_secs(120);

/// One command's flags, and the arguments that they were parsed from.
pub(super) struct Client<'a> {
    pub flags: &'a Flags,
    pub args: Vec<OsString>,
}

/// The status of the engine that runs with exactly these settings, if one does.
pub(super) fn status_of(config: &Config) -> Option<Status> {
    let stream = connect_to(&location::of_running(config)?).ok()?;
    let call = Call {
        request: Request::Status,
        invocation: None,
    };
    exchange(&mut BufReader::new(stream), &call).ok()
}

impl Client<'_> {
    pub(super) fn ask<T: DeserializeOwned>(&self, request: Request) -> Result<T, Failure> {
        self.call(request).map(|(reply, _)| reply)
    }

    /// The reply, and the connection with whatever follows it.
    pub(super) fn call<T: DeserializeOwned>(
        &self,
        request: Request,
    ) -> Result<(T, BufReader<UnixStream>), Failure> {
        let config = config::load(self.flags)?;
        let mut stream = BufReader::new(connect(self.flags, &config)?);
        let listen = config.server.listen.iter().flatten();
        let listen = listen.filter(|_| !location::is_given(&config));
        let invocation = Invocation {
            args: self.args.clone(),
            working_dir: std::env::current_dir().unwrap_or_default().into(),
            listen_in_file: listen.map(|address| address.socket).collect(),
        };
        let call = Call {
            request,
            invocation: Some(invocation),
        };
        Ok((exchange(&mut stream, &call)?, stream))
    }
}

fn exchange<T: DeserializeOwned>(
    stream: &mut BufReader<UnixStream>,
    call: &Call,
) -> Result<T, Failure> {
    let mut talk = || -> io::Result<Response<T>> {
        stream.get_ref().set_read_timeout(Some(REPLY_TIMEOUT))?;
        stream
            .get_mut()
            .write_all(&[serde_json::to_vec(call)?, vec![b'\n']].concat())?;
        // This reads up to the end of the reply's object, and no further.
        Ok(Response::deserialize(
            &mut serde_json::Deserializer::from_reader(&mut *stream),
        )?)
    };
    match talk().map_err(Failure::cannot("talk to the engine"))? {
        Response::Ok(reply) => Ok(reply),
        Response::Error {
            message,
            is_settings: true,
        } => Err(Failure::Settings(message)),
        Response::Error { message, .. } => Err(Failure::Run(message)),
    }
}

fn connect_to(path: &Path) -> io::Result<UnixStream> {
    location::reach(path, |path| UnixStream::connect(path))
}

fn connect(flags: &Flags, config: &Config) -> Result<UnixStream, Failure> {
    let mut tried = String::new();
    for path in location::candidates(flags, config)? {
        match connect_to(&path) {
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
