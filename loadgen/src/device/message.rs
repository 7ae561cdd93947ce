//! Writes SRP updates with the record order and name compression of OpenThread's client.
//!
//! This is the generator's hot path: a message is written straight into a reused buffer.

use std::net::IpAddr;

use hickory_proto::rr::{Name, RecordType};

use super::description::{Description, Service};
use crate::dns::edns::UPDATE_LEASE_OPTION;

/// The TTL that OpenThread sends, unless the lease is shorter.
pub(crate) const TTL_S: u32 = 7200;
const ECDSA_P256_SHA256: u8 = 13;
const CLASS_IN: u16 = 1;
const CLASS_ANY: u16 = 255;
/// The flags words of an update, and of a query that asks for recursion.
const UPDATE_FLAGS: u16 = 0x2800;
const QUERY_FLAGS: u16 = 0x0100;
/// Where the header counts the update and additional records, and where the zone's name starts.
const UPCOUNT_OFFSET: usize = 8;
const ADCOUNT_OFFSET: usize = 10;
const ZONE_OFFSET: usize = 12;
/// The fixed fields of a SIG(0) from a device with no clock. All are zero but the algorithm.
const SIG_FIELDS: [u8; 18] = {
    let mut fields = [0; 18];
    fields[2] = ECDSA_P256_SHA256;
    fields
};

/// The x and y coordinates, as a KEY record holds them.
pub(crate) type PublicKey = [u8; 64];
/// r and s, as a SIG record holds them.
pub(crate) type Signature = [u8; 64];

/// The parts of an update that are not the device's records.
#[derive(Clone, Copy)]
pub(crate) struct UpdateParams {
    pub(crate) id: u16,
    /// A lease of 0 removes the host. The update then lists no services.
    pub(crate) lease_s: u32,
    pub(crate) key_lease_s: u32,
    /// The SRP-RAS option code, if the option is to be sent.
    pub(crate) ras_code: Option<u16>,
}

/// Holds the signed prefix (SIG fields and signer's name) and the message in one buffer, so that the
/// signed data is contiguous.
#[derive(Default)]
pub(crate) struct Writer {
    buffer: Vec<u8>,
    message_start: usize,
    records: u16,
    ttl: u32,
    host_offset: Option<usize>,
    sub_offset: Option<usize>,
}

impl Writer {
    /// Writes a signed update. `device` must come from a checked profile, so that its labels fit.
    pub(crate) fn update(
        &mut self,
        zone: &Name,
        device: &Description,
        key: &PublicKey,
        params: UpdateParams,
        sign: impl FnOnce(&[u8]) -> Signature,
    ) -> &[u8] {
        self.buffer.clear();
        self.bytes(&SIG_FIELDS);
        self.string(&device.host);
        self.full_name(zone);
        self.message_start = self.buffer.len();
        self.records = 0;
        self.host_offset = None;
        self.ttl = if params.lease_s == 0 {
            TTL_S
        } else {
            params.lease_s.min(TTL_S)
        };

        self.words(&[params.id, UPDATE_FLAGS, 1, 0, 0, 1]);
        self.full_name(zone);
        self.words(&[RecordType::SOA.into(), CLASS_IN]);
        if params.lease_s > 0 {
            for service in &device.services {
                self.service(service, &device.host);
            }
        }
        self.host(device, key);
        self.set_word(UPCOUNT_OFFSET, self.records);
        self.options(params);

        let signature = sign(&self.buffer);
        self.bytes(&[0]);
        self.record(RecordType::SIG, CLASS_ANY, 0, |out| {
            out.bytes(&SIG_FIELDS);
            out.host_name(&device.host);
            out.bytes(&signature);
        });
        self.set_word(ADCOUNT_OFFSET, 2);
        &self.buffer[self.message_start..]
    }

    /// Writes a query for `labels` under `zone`. Like OpenThread's, it has no EDNS.
    pub(crate) fn query(
        &mut self,
        id: u16,
        labels: &[&[u8]],
        zone: &Name,
        record_type: RecordType,
    ) -> &[u8] {
        self.buffer.clear();
        self.words(&[id, QUERY_FLAGS, 1, 0, 0, 0]);
        labels.iter().for_each(|label| self.string(label));
        self.full_name(zone);
        self.words(&[record_type.into(), CLASS_IN]);
        &self.buffer
    }

    fn service(&mut self, service: &Service, host: &[u8]) {
        let service_type = self.offset();
        service
            .service_type
            .iter()
            .for_each(|label| self.string(label));
        self.pointer(ZONE_OFFSET);
        let mut instance = 0;
        self.add(RecordType::PTR, |out| {
            instance = out.offset();
            out.string(&service.instance);
            out.pointer(service_type);
        });
        self.sub_offset = None;
        for subtype in &service.subtypes {
            self.string(subtype);
            if let Some(sub) = self.sub_offset {
                self.pointer(sub);
            } else {
                self.sub_offset = Some(self.offset());
                self.string(b"_sub");
                self.pointer(service_type);
            }
            self.add(RecordType::PTR, |out| out.pointer(instance));
        }
        self.pointer(instance);
        self.delete_all();
        self.pointer(instance);
        self.add(RecordType::SRV, |out| {
            out.words(&[service.priority, service.weight, service.port]);
            out.host_name(host);
        });
        self.pointer(instance);
        self.add(RecordType::TXT, |out| {
            service.txt.iter().for_each(|text| out.string(text))
        });
    }

    fn host(&mut self, device: &Description, key: &PublicKey) {
        self.host_name(&device.host);
        self.delete_all();
        for address in &device.addresses {
            self.host_name(&device.host);
            match address {
                IpAddr::V4(address) => self.add(RecordType::A, |out| out.bytes(&address.octets())),
                IpAddr::V6(address) => {
                    self.add(RecordType::AAAA, |out| out.bytes(&address.octets()))
                }
            }
        }
        self.host_name(&device.host);
        self.add(RecordType::KEY, |out| {
            out.bytes(&[0x02, 0x01, 3, ECDSA_P256_SHA256]);
            out.bytes(key);
        });
    }

    fn options(&mut self, params: UpdateParams) {
        const PAYLOAD_BYTES: u16 = 1272;
        const DNSSEC_OK: u32 = 0x8000;
        self.bytes(&[0]);
        self.record(RecordType::OPT, PAYLOAD_BYTES, DNSSEC_OK, |out| {
            out.words(&[UPDATE_LEASE_OPTION, 8]);
            out.bytes(&params.lease_s.to_be_bytes());
            out.bytes(&params.key_lease_s.to_be_bytes());
            if let Some(code) = params.ras_code {
                out.words(&[code, 0]);
            }
        });
    }

    fn add(&mut self, record_type: RecordType, data: impl FnOnce(&mut Self)) {
        self.record(record_type, CLASS_IN, self.ttl, data);
    }

    fn delete_all(&mut self) {
        self.record(RecordType::ANY, CLASS_ANY, 0, |_| ());
    }

    /// Writes all of a record but its owner name, which the caller has written.
    fn record(
        &mut self,
        record_type: RecordType,
        class: u16,
        ttl: u32,
        data: impl FnOnce(&mut Self),
    ) {
        self.records = self.records.wrapping_add(1);
        self.words(&[record_type.into(), class, (ttl >> 16) as u16, ttl as u16, 0]);
        let start = self.offset();
        data(self);
        self.set_word(start - 2, (self.offset() - start) as u16);
    }

    fn host_name(&mut self, host: &[u8]) {
        if let Some(offset) = self.host_offset {
            return self.pointer(offset);
        }
        self.host_offset = Some(self.offset());
        self.string(host);
        self.pointer(ZONE_OFFSET);
    }

    fn full_name(&mut self, name: &Name) {
        name.iter().for_each(|label| self.string(label));
        self.bytes(&[0]);
    }

    fn offset(&self) -> usize {
        self.buffer.len() - self.message_start
    }

    fn pointer(&mut self, offset: usize) {
        self.words(&[0xc000 | offset as u16]);
    }

    fn string(&mut self, text: &[u8]) {
        debug_assert!(text.len() <= 255, "the profile was checked");
        self.buffer.push(text.len() as u8);
        self.bytes(text);
    }

    fn words<const N: usize>(&mut self, words: &[u16; N]) {
        self.bytes(words.map(u16::to_be_bytes).as_flattened());
    }

    fn set_word(&mut self, offset: usize, word: u16) {
        self.buffer[self.message_start + offset..][..2].copy_from_slice(&word.to_be_bytes());
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};

    use super::*;
    use crate::device::profile::{Identity, Profile};
    use crate::seed::Seed;

    /// Recorded from OpenThread (API 522) with a throwaway key: a Matter device renews two fabrics.
    const RECORDED: &str = include_str!("../../tests/data/openthread-two-fabrics.hex");

    #[test]
    fn an_update_equals_openthreads_byte_for_byte() {
        let recorded = data_encoding::HEXLOWER
            .decode(RECORDED.trim().as_bytes())
            .unwrap();
        let mut text =
            "host = 'DAAFF10F39B00F32'\naddresses = ['fd11:22::a1b2:c3d4:e5f6:1']\n".to_owned();
        for (fabric, node) in [
            ("2906C908D115D362", "8FC7772401CD0696"),
            ("87E1B004E235A130", "0000000000000002"),
        ] {
            text += &include_str!("../../profiles/operational.toml")
                .replace("{fabric}", fabric)
                .replace("{node}", node);
        }
        let mut device = Description::default();
        toml::from_str::<Profile>(&text).unwrap().describe(
            Seed::new(0),
            Identity::default(),
            &mut device,
        );

        let key_start = recorded
            .windows(4)
            .position(|window| window == [2, 1, 3, 13])
            .unwrap()
            + 4;
        let key: PublicKey = recorded[key_start..][..64].try_into().unwrap();
        let signature: Signature = *recorded.last_chunk().unwrap();
        let params = UpdateParams {
            id: 0xa84c,
            lease_s: 7200,
            key_lease_s: 1_209_600,
            ras_code: None,
        };
        let zone = Name::from_ascii("default.service.arpa.").unwrap();
        let mut writer = Writer::default();
        let written = writer.update(&zone, &device, &key, params, |signed| {
            let key = UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, [&[4], &key[..]].concat());
            key.verify(signed, &signature)
                .expect("OpenThread signed these very bytes");
            signature
        });
        assert_eq!(written, recorded);
    }
}
