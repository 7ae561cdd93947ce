//! The results of a run, as they are saved.

mod figure;
pub(crate) mod page;
pub(crate) mod plot;
pub(crate) mod tables;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

pub(crate) use self::figure::{Figure, Target, Unit, grouped};
use crate::lab::{Lab, Size};
use crate::machine::Machine;
use crate::measures::Measure;

#[derive(Serialize, Deserialize)]
pub(crate) struct Report {
    pub machine: Machine,
    pub size: Size,
    pub measures: BTreeMap<Measure, Outcome>,
}

/// What one measure found.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Outcome {
    pub rows: Vec<Row>,
    /// Rates for the plot.
    pub bars: Vec<Bar>,
    /// Why the measure could not be taken.
    pub error: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Row {
    pub label: String,
    pub figure: Figure,
    pub unit: Unit,
    pub role: Role,
    /// The absolute figures from which the row's figure was worked out.
    pub basis: String,
}

/// Which table a row belongs to.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Role {
    /// The row has a target.
    Line { target: Target, met: bool },
    /// The row shows what one part of the engine gains.
    Part,
    /// The row is only for information.
    Context,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Bar {
    pub label: String,
    pub is_engine: bool,
    pub per_cpu_second: Figure,
}

impl Row {
    pub(crate) fn new(label: impl Into<String>, figure: Figure, unit: Unit) -> Self {
        Self {
            label: label.into(),
            figure,
            unit,
            role: Role::Context,
            basis: String::new(),
        }
    }

    pub(crate) fn target(self, target: Target) -> Self {
        let met = target.is_met_by(self.figure.median);
        let role = Role::Line { target, met };
        Self { role, ..self }
    }

    pub(crate) fn part(self) -> Self {
        let role = Role::Part;
        Self { role, ..self }
    }

    pub(crate) fn basis(self, basis: String) -> Self {
        Self { basis, ..self }
    }

    /// The ratio of two figures in the same `unit`, round by round.
    pub(crate) fn ratio(label: impl Into<String>, a: &Figure, b: &Figure, unit: Unit) -> Self {
        let basis = format!("{} against {}", unit.bare(a.median), unit.show(b.median));
        Self::new(label, a.over(b), Unit::Times).basis(basis)
    }

    /// Appends a remark to the basis.
    pub(crate) fn note(self, note: impl std::fmt::Display) -> Self {
        let basis = format!("{}; {note}", self.basis);
        Self { basis, ..self }
    }
}

impl Outcome {
    pub(crate) fn of(rows: impl Into<Vec<Row>>) -> Self {
        Self {
            rows: rows.into(),
            ..Self::default()
        }
    }

    pub(crate) fn failed(error: anyhow::Error) -> Self {
        Self {
            error: Some(format!("{error:#}")),
            ..Self::default()
        }
    }

    pub(crate) fn bar(mut self, label: &str, is_engine: bool, per_cpu_second: Figure) -> Self {
        self.bars.push(Bar {
            label: label.into(),
            is_engine,
            per_cpu_second,
        });
        self
    }
}

impl Report {
    pub(crate) fn new(lab: &Lab) -> Self {
        Self {
            machine: lab.machine.clone(),
            size: lab.size,
            measures: BTreeMap::new(),
        }
    }

    pub(crate) fn load(path: &Path) -> Result<Self> {
        let read = || anyhow::Ok(serde_json::from_slice(&std::fs::read(path)?)?);
        read().with_context(|| format!("cannot read results from {}", path.display()))
    }

    pub(crate) fn save(&self, path: &Path) -> Result<()> {
        std::fs::write(path, serde_json::to_string_pretty(self)? + "\n")
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// Checks that new results may be added to these. The heading of the tables names one machine
    /// and size for all rows.
    pub(crate) fn check_continues_in(&self, lab: &Lab) -> Result<()> {
        ensure!(
            self.machine == lab.machine && self.size == lab.size,
            "the saved results are from another machine, build or size: {}",
            tables::heading(self)
        );
        Ok(())
    }

    pub(crate) fn failures(&self) -> impl Iterator<Item = (Measure, &str)> {
        let measures = self.measures.iter();
        measures.filter_map(|(&measure, outcome)| Some((measure, outcome.error.as_deref()?)))
    }
}
