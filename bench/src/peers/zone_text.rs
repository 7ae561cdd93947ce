//! The devices' records in the text forms that the peers and dnsperf read.

use anyhow::Result;
use hickory_proto::rr::{RData, Record};

use crate::workload::{Devices, ZONE};

fn data(record: &Record) -> String {
    match &record.data {
        // hickory-proto's own text form would join the strings.
        RData::TXT(txt) => {
            let quote = |string: &[u8]| format!("\"{}\"", string.escape_ascii());
            Vec::from_iter(txt.txt_data.iter().map(|string| quote(string))).join(" ")
        }
        other => other.to_string(),
    }
}

fn line(record: &Record) -> String {
    let name = record.name.to_ascii();
    let kind = record.record_type();
    format!("{name} {} {kind} {}\n", record.ttl, data(record))
}

pub(super) fn zone_file(devices: Option<&Devices>) -> String {
    let mut text = format!(
        "{ZONE} 60 SOA ns.{ZONE} nobody.{ZONE} 1 3600 600 86400 60\n\
         {ZONE} 60 NS ns.{ZONE}\n\
         ns.{ZONE} 60 A 127.0.0.1\n"
    );
    if let Some(devices) = devices {
        for device in 0..devices.count {
            text.extend(devices.records(device, 0).iter().map(line));
        }
    }
    text
}

/// dnsperf's input for one update a device. Each deletes the records of the boot before, if any,
/// and adds those of `boot`.
pub(crate) fn updates(devices: &Devices, order: impl Iterator<Item = u32>, boot: u32) -> String {
    let mut text = String::new();
    for device in order {
        text += &format!("{ZONE}\n");
        let before = boot.checked_sub(1);
        for old in before.map_or(Vec::new(), |boot| devices.records(device, boot)) {
            let name = old.name.to_ascii();
            let kind = old.record_type();
            text += &match old.data {
                RData::PTR(_) => format!("delete {name} {kind} {}\n", data(&old)),
                _ => format!("delete {name} {kind}\n"),
            };
        }
        for new in devices.records(device, boot) {
            text += &format!("add {}", line(&new));
        }
        text += "send\n";
    }
    text
}

/// dnsperf's input for one SRV query a device.
pub(crate) fn queries(devices: &Devices) -> Result<String> {
    let query = |device| Ok(format!("{} SRV\n", devices.srv(device, 0)?.name.to_ascii()));
    devices.shuffled().into_iter().map(query).collect()
}
