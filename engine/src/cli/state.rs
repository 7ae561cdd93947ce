//! `check-state` and `salvage`, which work on a state directory and need no engine.

use std::fmt::{self, Display, Formatter};
use std::path::{Path, PathBuf};

use serde::Serialize;
use srp_wire::Name;

use super::args::Output;
use crate::base::Failure;
use crate::config::{self, Flags};
use crate::log::journal::Inspection;
use crate::site::tls;

/// What was found. Its field names are those of the JSON.
#[derive(Serialize)]
struct Report {
    directory: String,
    /// `None` if no header is left to tell.
    format: Option<u32>,
    damaged: bool,
    /// The hosts that can be read, and their services.
    hosts: usize,
    services: usize,
    faults: Vec<Fault>,
    faults_left_off: u64,
    /// Hosts whose latest record cannot be read, without the zone.
    lost: Vec<String>,
    lost_left_off: u64,
    /// The number of damaged stretches whose hosts are unknown.
    unidentified: u64,
    /// Where `salvage` wrote the hosts that can be read.
    #[serde(skip_serializing_if = "Option::is_none")]
    salvaged_into: Option<String>,
}

#[derive(Serialize)]
struct Fault {
    file: String,
    offset: Option<u64>,
    bytes: Option<u64>,
    reason: String,
}

pub(crate) fn check_state(flags: &Flags, output: &Output) -> Result<(), Failure> {
    let report = inspect(flags).map(|(dir, found)| Report::of(&dir, &found));
    output.print(&report)?;
    match report? {
        Report {
            damaged: true,
            directory,
            ..
        } => Err(Failure::Run(format!(
            "{directory} is damaged; restore a backup, or run `srp-engine salvage NEW_DIR`"
        ))),
        _ => Ok(()),
    }
}

pub(crate) fn salvage(flags: &Flags, into: &Path, output: &Output) -> Result<(), Failure> {
    let report = inspect(flags).and_then(|(dir, found)| {
        found.salvage_into(into).map_err(Failure::Run)?;
        if let Some(pem) = tls::kept_in(&dir) {
            tls::keep_in(into, &pem)?;
        }
        Ok(Report {
            salvaged_into: Some(into.display().to_string()),
            ..Report::of(&dir, &found)
        })
    });
    output.print(&report)?;
    report.map(drop)
}

fn inspect(flags: &Flags) -> Result<(PathBuf, Inspection), Failure> {
    let (config, given) = config::load_noting_flags(flags)?;
    if let Some(flag) = given.iter().find(|flag| *flag != "state-dir") {
        return Err(Failure::Settings(format!(
            "--{flag} has no effect here; this command takes only --state-dir or --config"
        )));
    }
    let ephemeral =
        || Failure::Settings("an ephemeral engine has no state; pass --state-dir".into());
    let dir = config.server.state_directory()?.ok_or_else(ephemeral)?;
    let found = Inspection::of(&dir).map_err(|error| Failure::Run(error.to_string()))?;
    Ok((dir, found))
}

impl Report {
    fn of(dir: &Path, found: &Inspection) -> Self {
        let examination = &found.examination;
        let faults = examination.faults.iter().map(|fault| Fault {
            file: fault.path.display().to_string(),
            offset: fault.offset,
            bytes: fault.bytes,
            reason: fault.reason.clone(),
        });
        let no_meta = found.lacks_meta().then(|| Fault {
            file: dir.display().to_string(),
            offset: None,
            bytes: None,
            reason: "no commit with the serial and the clock can be read".into(),
        });
        let name = |key: &Vec<u8>| match Name::from_labels(key) {
            name if name.is_well_formed() => name.to_string(),
            _ => key.escape_ascii().to_string(),
        };
        let services = found
            .hosts
            .iter()
            .map(|host| host.view().instances().count());
        Self {
            directory: dir.display().to_string(),
            format: examination.format,
            damaged: found.is_damaged(),
            hosts: found.hosts.len(),
            services: services.sum(),
            faults: faults.chain(no_meta).collect(),
            faults_left_off: examination.faults_left_off,
            lost: examination.lost.iter().map(name).collect(),
            lost_left_off: examination.lost_left_off,
            unidentified: examination.unidentified,
            salvaged_into: None,
        }
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let condition = if self.damaged { "damaged" } else { "intact" };
        let format = self
            .format
            .map_or("unknown".into(), |format| format.to_string());
        writeln!(
            f,
            "state      {}: {condition}, format {format}",
            self.directory
        )?;
        writeln!(
            f,
            "readable   {} hosts with {} services",
            self.hosts, self.services
        )?;
        for Fault {
            file,
            offset,
            reason,
            ..
        } in &self.faults
        {
            let place = offset.map(|offset| format!(" at offset {offset}"));
            writeln!(
                f,
                "fault      {file}{}: {reason}",
                place.unwrap_or_default()
            )?;
        }
        if self.faults_left_off > 0 {
            writeln!(f, "fault      and {} more", self.faults_left_off)?;
        }
        for name in &self.lost {
            writeln!(f, "lost       {name}")?;
        }
        if self.lost_left_off > 0 {
            writeln!(f, "lost       and {} more", self.lost_left_off)?;
        }
        if self.unidentified > 0 {
            writeln!(
                f,
                "lost       {} stretches whose hosts cannot be told; those are missing, or in an older state",
                self.unidentified
            )?;
        }
        match &self.salvaged_into {
            Some(dir) => writeln!(
                f,
                "salvaged   into {dir}; put it in place of the old directory while the engine is stopped"
            ),
            None => Ok(()),
        }
    }
}
