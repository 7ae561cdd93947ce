//! The mirror without its thread, and the tests of the key file.

use srp_testkit::{Record, Reply};
use srp_wire::{Header, Message};

use super::keys::Keys;
use super::mirror::Mirror;
use super::outgoing::Content;
use crate::context::Shared;

/// A mirror that takes its feed only when it is told to.
pub(crate) struct SteppedMirror(Mirror);

impl SteppedMirror {
    /// For an engine that has started, and has no change on its way.
    pub(crate) fn new(shared: &Shared) -> Self {
        let feed = &shared.transfers.as_ref().unwrap().feed;
        let settings = shared.settings.load_full();
        feed.push(shared.registry.serial(), &settings, std::iter::empty());
        Self(Mirror::new(shared.registry.hosts(), feed.take().0.unwrap()))
    }

    pub(crate) fn catch_up(&mut self, shared: &Shared) {
        if let (Some(batch), _) = shared.transfers.as_ref().unwrap().feed.take() {
            self.0.apply(batch);
        }
    }

    /// The records in a full transfer, the capped RRsets, and the records left out of them.
    pub(crate) fn size(&self) -> [usize; 3] {
        let size = self.0.size();
        [size.records, size.omitted.rrsets, size.omitted.records]
    }

    /// Plans a transfer now. Each call of the result gives the answers of its next message.
    pub(crate) fn transfer(&self, since: Option<u32>) -> impl FnMut() -> Vec<Record> + use<> {
        let (mut content, mut is_written) = (Content::new(self.0.plan(since)), false);
        let request = srp_testkit::Secondary::default().request();
        move || {
            assert!(!is_written, "the transfer ended early");
            let query = Message::parse(Header::of_request(&request).unwrap(), &request);
            let mut out = Vec::new();
            is_written = content.write(&query.ok().unwrap(), &mut out);
            Reply::parse(&out).answers
        }
    }
}

const SECRET: &str = "//79/Pv6+fj39vX08/Lx8O/u7ezr6uno5+bl5OPi4eA=";

#[test]
fn each_tools_key_file_gives_the_same_key() {
    let secret: Vec<u8> = (224..=255).rev().collect();
    let key = aws_lc_rs::hmac::Key::new(aws_lc_rs::hmac::HMAC_SHA256, &secret);
    for text in [
        "hmac-sha256:xfr.example:SECRET",
        "// made today\nkey \"xfr.example\" {\n\talgorithm hmac-sha256;\n\tsecret \"SECRET\";\n};\n",
        "key xfr.example. { secret \"SECRET\"; algorithm HMAC-SHA256; }; # note",
        "# hmac-sha256:xfr.example:SECRET\nkey:\n  - id: xfr.example\n    algorithm: hmac-sha256\n    secret: SECRET\n",
    ] {
        let text = text.replace("SECRET", SECRET) + "\nhmac-sha512:second:" + SECRET;
        let keys = Keys::parse(&text).unwrap();
        let names = [0, 1, 2].map(|index| keys.nth_in_turn(index).unwrap().as_ref().to_string());
        assert_eq!(names, ["xfr.example", "second", "xfr.example"]);
        assert_eq!(
            keys.nth_in_turn(0).unwrap().mac(b"text").as_ref(),
            aws_lc_rs::hmac::sign(&key, b"text").as_ref()
        );
    }
}

#[test]
fn a_wrong_key_file_names_the_line_and_never_the_secret() {
    for (text, line, expected) in [
        ("# nothing", 1, "holds no TSIG key"),
        ("\nSECRET", 2, "not a TSIG key"),
        ("xfr:SECRET", 1, "not a TSIG key"),
        ("hmac-md5:xfr:SECRET", 1, "algorithm must be"),
        ("SECRET:xfr:hmac-sha256", 1, "algorithm must be"),
        ("hmac-sha256:SECRET:xfr", 1, "base64"),
        ("hmac-sha256:a..b:SECRET", 1, "not a domain name"),
        ("hmac-sha256:xfr:c2hvcnQ=", 1, "shorter than 16 bytes"),
        ("\nkey xfr { algorithm hmac-sha256; };", 2, "no secret"),
        ("hmac-sha1:a:SECRET\nhmac-sha256:A:SECRET", 2, "same name"),
    ] {
        let error = Keys::parse(&text.replace("SECRET", SECRET)).err().unwrap();
        assert!(error.0 == line && error.1.contains(expected), "{error:?}");
        assert!(!error.1.contains(&SECRET[4..12]));
    }
}
