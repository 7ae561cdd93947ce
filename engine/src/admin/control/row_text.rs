//! The rows of lists as text for a person.

use std::fmt::Write;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::text::{joined, lease, name_columns};
use crate::admin::listing::{HostSummary, RefusalRow, ServiceRow};
use crate::base::clock::span;

pub(crate) trait Row: Serialize + DeserializeOwned {
    /// The widths of the columns of names that suit these rows.
    fn widths(_rows: &[Self]) -> [usize; 2] {
        [0; 2]
    }

    /// With its line end, or empty.
    fn heading(_widths: [usize; 2]) -> String {
        String::new()
    }

    fn text(&self, widths: [usize; 2]) -> String;
}

/// A name that `evict` frees, or would free.
#[derive(Serialize, Deserialize)]
pub(crate) struct FreedName(pub String);

impl Row for FreedName {
    fn text(&self, _: [usize; 2]) -> String {
        self.0.clone()
    }
}

impl Row for HostSummary {
    fn widths(rows: &[Self]) -> [usize; 2] {
        [name_columns(rows.iter().map(|row| &row.name)), 0]
    }

    fn heading([width, _]: [usize; 2]) -> String {
        format!(
            "{:<width$}  SERVICES      LEASE  KEY LEASE  ADDRESSES\n",
            "HOST"
        )
    }

    fn text(&self, [width, _]: [usize; 2]) -> String {
        let Self { name, services, .. } = self;
        let lease_left = lease(self.lease_seconds_left);
        let key_lease = lease(self.key_lease_seconds_left);
        let addresses = if self.addresses.is_empty() {
            "-".into()
        } else {
            joined(&self.addresses)
        };
        format!("{name:<width$}  {services:>8}  {lease_left:>9}  {key_lease:>9}  {addresses}")
    }
}

impl Row for ServiceRow {
    fn widths(rows: &[Self]) -> [usize; 2] {
        [
            name_columns(rows.iter().map(|row| &row.name)),
            name_columns(rows.iter().map(|row| &row.host)),
        ]
    }

    fn heading([width, host_width]: [usize; 2]) -> String {
        format!(
            "{:<width$}  {:<host_width$}   PORT      LEASE  SUBTYPES AND TXT\n",
            "SERVICE", "HOST"
        )
    }

    fn text(&self, [width, host_width]: [usize; 2]) -> String {
        let Self {
            name, host, port, ..
        } = self;
        let lease_left = lease(self.lease_seconds_left);
        let txt = self.txt.iter().map(|string| format!("\"{string}\""));
        let rest: Vec<_> = self.subtypes.iter().cloned().chain(txt).collect();
        let line = format!(
            "{name:<width$}  {host:<host_width$}  {port:>5}  {lease_left:>9}  {}",
            joined(&rest)
        );
        line.trim_end().into()
    }
}

impl Row for RefusalRow {
    fn text(&self, _: [usize; 2]) -> String {
        let device = self.device.as_deref().unwrap_or("(unreadable)");
        let times = if self.times > 1 {
            format!(", refused {} times", self.times)
        } else {
            String::new()
        };
        let mut text = format!(
            "{device}\n  when     {}, {} ago{times}\n",
            self.time,
            span(self.seconds_ago)
        );
        let holder = self.holder.as_ref().map(|holder| {
            format!(
                "{} with key {}; its lease ends in {}, and the name is free in {}",
                holder.host,
                holder.key_fingerprint,
                span(holder.lease_seconds_left),
                span(holder.key_lease_seconds_left)
            )
        });
        let advice = if self.accepted_since {
            "nothing: the device has registered since"
        } else {
            &self.advice
        };
        for (label, value) in [
            ("source", Some(self.source.to_string())),
            ("key", self.key_fingerprint.clone()),
            (
                "refused",
                Some(format!("{} {}: {}", self.rcode, self.reason, self.cause)),
            ),
            ("name", self.name.clone().filter(|name| name != device)),
            ("holder", holder),
            ("to do", Some(advice.into())),
        ] {
            value
                .iter()
                .for_each(|value| _ = writeln!(text, "  {label:<9}{value}"));
        }
        text
    }
}
