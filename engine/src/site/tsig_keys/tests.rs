use super::Keys;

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
        "/* for\n key \"old\" { */ key \"xfr.example\" { //no blank\n algorithm/* b */hmac-sha256;#c\n secret \"SECRET\"; };",
        "key xfr.example { algorithm hmac-sha256; secret \"SPLIT\"; };\nserver 192.0.2.1 { keys { xfr.example; }; };",
        "key:\n\tname: \"xfr.example\" # it's NSD's\n\talgorithm: hmac-sha256\n\tsecret: \"SECRET\"",
        "key:\n  secret: 'SECRET'\n  algorithm: sha256\n  name: xfr.example.",
        "key: name: xfr.example secret: SECRET",
        "key:\n  - id: xfr.example\n    comment: Ann's key { secret: \"\n    algorithm: hmac-sha256\n    secret: SECRET",
        "server:\n  listen: ::1@53\nkey:\n- id: xfr.example\n  secret: SECRET\nacl:\n  - id: a\n    key: xfr.example",
        "; made by dnssec-keygen\nxfr.example. IN KEY 512 3 163 SECRET",
    ] {
        let text = text.replace("SPLIT", &SECRET.replace('+', "\n\t+"));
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
fn each_of_several_keys_is_found_by_its_name() {
    let text = "key:\n name: a\n algorithm: sha1\n secret: S\nkey:\n secret: S\n name: b.example\n\
        key:\n - id: c\n   algorithm: hmac-sha384\n   secret: S\n - id: d\n   algorithm: hmac-sha512\n   secret: S\n\
        key e { algorithm hmac-sha1; secret \"S\"; }; key f { algorithm hmac-sha512; secret \"S\"; };";
    let keys = Keys::parse(&text.replace('S', SECRET)).unwrap();
    let mac_bytes = |name| Some(keys.named(name)?.mac(b"").as_ref().len());
    let found = ["A.", "b.EXAMPLE", "c", "d", "e", "f"].map(mac_bytes);
    assert_eq!(found, [20, 32, 48, 64, 20, 64].map(Some));
    assert_eq!(["b", "", "a..b"].map(mac_bytes), [None; 3]);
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
        ("\n/* hmac-sha256:a:SECRET", 2, "comment is never closed"),
        ("key a {\nsecret \"SECRET;", 2, "quote is never closed"),
        ("key:\n secret: SECRET", 2, "no name"),
        ("key:\n name:\n secret: SECRET", 2, "no value"),
        (
            "key:\n name: a\n secret: SECRET\n secret: SECRET",
            4,
            "a second",
        ),
        (
            "key a { algorithm hmac-md5; secret SECRET; };",
            1,
            "forbids hmac-md5",
        ),
        ("include \"other.key\";", 1, "includes"),
        (
            "options {\nkey a { secret SECRET; };",
            1,
            "lacks a { or a }",
        ),
        ("kye:\n - id: a\n   secret: SECRET", 3, "not a TSIG key"),
        ("Private-key-format: v1.3\nKey: SECRET", 1, "the .key file"),
        ("a. 60 IN DNSKEY 256 3 13 SECRET", 1, "a public key"),
    ] {
        let error = Keys::parse(&text.replace("SECRET", &SECRET[4..]))
            .err()
            .unwrap();
        assert!(error.0 == line && error.1.contains(expected), "{error:?}");
        assert!(!error.1.contains(&SECRET[4..12]));
    }
}
