//! The commands whose reply is a list, which is sent row by row.

use std::io::{self, ErrorKind, Write};

use serde::Serialize;
use srp_registry::Host;
use srp_wire::{Name, NameBuf};

use super::eviction::{BATCH_NAMES, Evictor, freed_with};
use crate::admin::Monitor;
use crate::admin::control::{EngineId, HostList, Line, ListHeader, respond};
use crate::admin::listing::{
    self, Filter, HostSummary, Matcher, NamePattern, ServiceRow, full_name,
};
use crate::base::Failure;

/// A write times out after 10 s. With this many in a row, a pager may hold a list for ten minutes.
const MAX_TIMEOUTS: usize = 60;

pub(super) struct Lists<'a> {
    pub monitor: &'a Monitor,
    pub engine: EngineId,
}

/// Writes the rows that follow a header.
struct Rows<'a>(&'a mut dyn Write);

impl Lists<'_> {
    pub(super) fn all_hosts(self) -> Result<HostList, Failure> {
        let hosts = listing::hosts(&self.monitor.registry, &self.matcher(&Filter::default())?);
        Ok(HostList {
            hosts: self.summaries(hosts).collect(),
        })
    }

    pub(super) fn hosts(self, filter: &Filter, out: &mut dyn Write) -> io::Result<()> {
        let hosts =
            (self.matcher(filter)).map(|matcher| listing::hosts(&self.monitor.registry, &matcher));
        let rows = hosts.map(|hosts| self.summaries(hosts));
        send(out, self.engine, rows, 0)
    }

    pub(super) fn services(self, filter: &Filter, out: &mut dyn Write) -> io::Result<()> {
        let settings = self.monitor.settings.load_full();
        let origin = settings.rules.zone.origin();
        let now = self.monitor.clock.lease_time();
        let rows = self.matcher(filter).map(|matcher| {
            let hosts = listing::services(&self.monitor.registry, &matcher);
            hosts.into_iter().flat_map(move |host| {
                let host = host.view();
                let instances = matcher.services_of(&host);
                Vec::from_iter(instances.map(|one| ServiceRow::of(&host, &one, origin, now)))
            })
        });
        send(out, self.engine, rows, 0)
    }

    pub(super) fn refusals(self, pattern: Option<&str>, out: &mut dyn Write) -> io::Result<()> {
        let pattern = match pattern.map(str::parse::<NamePattern>).transpose() {
            Ok(pattern) => pattern,
            Err(cause) => return respond::<()>(out, Err(Failure::Settings(cause))),
        };
        let Monitor {
            records,
            registry,
            clock,
            ..
        } = self.monitor;
        let zone = &self.monitor.settings.load_full().rules.zone;
        let (rows, forgotten) = listing::refusals(
            &records.refusals,
            pattern.as_ref(),
            registry,
            zone,
            clock.read(),
        );
        send(out, self.engine, Ok(rows), forgotten)
    }

    /// Lists the names that `filter` frees. Without an evictor, it frees none of them.
    pub(super) fn evict(
        self,
        filter: &Filter,
        evictor: Option<Evictor<'_>>,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let matcher = match self.matcher(filter) {
            Ok(_) if filter.is_empty() => {
                Err(Failure::Settings("evict needs a name or a filter".into()))
            }
            other => other,
        };
        let matcher = match matcher {
            Ok(matcher) => matcher,
            Err(failure) => return respond::<()>(out, Err(failure)),
        };
        let targets = |host: &Host| -> Vec<NameBuf> {
            let host = host.view();
            let names: Vec<Name<'_>> = match filter.is_about_services() {
                true => matcher.services_of(&host).map(|one| one.name).collect(),
                false => Vec::from_iter(matcher.takes_host(&host).then_some(host.name)),
            };
            names
                .into_iter()
                .filter_map(|name| NameBuf::join(&[name]))
                .collect()
        };
        let list = if filter.is_about_services() {
            listing::services
        } else {
            listing::hosts
        };
        let hosts = list(&self.monitor.registry, &matcher);
        let settings = self.monitor.settings.load_full();
        let origin = settings.rules.zone.origin();
        let Some(evictor) = evictor else {
            let freed = hosts.iter().flat_map(|host| {
                let names = targets(host);
                let freed = names
                    .iter()
                    .flat_map(|name| freed_with(name.as_name(), host));
                Vec::from_iter(freed.map(|name| full_name(name.as_name(), origin)))
            });
            return send(out, self.engine, Ok(freed), 0);
        };
        let mut rows = Rows::after_header(out, self.engine, 0)?;
        // A device may renew while the list is worked through, and then no longer match.
        let is_meant = |name: Name<'_>, holder: &Host| {
            targets(holder)
                .iter()
                .any(|one| one.as_name().matches(name))
        };
        let mut names = hosts.into_iter().flat_map(|host| targets(&host)).peekable();
        let mut outcome = Ok(());
        while outcome.is_ok() && names.peek().is_some() {
            let batch = names.by_ref().take(BATCH_NAMES).collect();
            outcome = evictor.evict(batch, is_meant, |freed| rows.write(&Line::Row(freed)));
            rows.flush()?;
        }
        rows.end(outcome.err())
    }

    fn matcher(&self, filter: &Filter) -> Result<Matcher, Failure> {
        filter.matcher(
            &self.monitor.settings.load().rules.zone,
            self.monitor.clock.lease_time(),
        )
    }

    fn summaries(&self, hosts: Vec<Host>) -> impl Iterator<Item = HostSummary> + use<> {
        let settings = self.monitor.settings.load_full();
        let now = self.monitor.clock.lease_time();
        (hosts.into_iter())
            .map(move |host| HostSummary::of(&host.view(), settings.rules.zone.origin(), now))
    }
}

fn send(
    out: &mut dyn Write,
    engine: EngineId,
    all: Result<impl Iterator<Item = impl Serialize>, Failure>,
    forgotten: u64,
) -> io::Result<()> {
    match all {
        Ok(mut all) => {
            let mut rows = Rows::after_header(out, engine, forgotten)?;
            all.try_for_each(|row| rows.write(&Line::Row(row)))?;
            rows.end(None)
        }
        Err(failure) => respond::<()>(out, Err(failure)),
    }
}

impl<'a> Rows<'a> {
    fn after_header(out: &'a mut dyn Write, engine: EngineId, forgotten: u64) -> io::Result<Self> {
        respond(out, Ok(ListHeader { forgotten, engine }))?;
        Ok(Self(out))
    }

    fn write(&mut self, line: &Line<impl Serialize>) -> io::Result<()> {
        let mut bytes = serde_json::to_vec(line)?;
        bytes.push(b'\n');
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            match patiently(|| self.0.write(rest))? {
                0 => return Err(ErrorKind::WriteZero.into()),
                written => rest = &rest[written..],
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        patiently(|| self.0.flush())
    }

    fn end(mut self, failure: Option<Failure>) -> io::Result<()> {
        self.write(&Line::<()>::End(failure.map(|failure| failure.to_string())))?;
        self.flush()
    }
}

fn patiently<T>(mut act: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let is_timeout =
        |error: &io::Error| matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted);
    let mut tries = std::iter::repeat_with(&mut act).take(MAX_TIMEOUTS);
    let ended = tries.find(|result| !result.as_ref().is_err_and(is_timeout));
    ended.unwrap_or_else(|| Err(ErrorKind::TimedOut.into()))
}
