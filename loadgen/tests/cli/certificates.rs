//! Certificates and keys as OpenSSL writes them and as people save them.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, KeyPair};
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{ServerConfig, SupportedProtocolVersion};

use crate::harness::{Outcome, command};
use crate::mock::{Mock, Quirk};

const VERSION_1: &str = include_str!("../data/version-1.pem");

/// A certificate as `openssl req -x509` makes it, then its key.
fn self_signed(names: &[&str], change: fn(&mut CertificateParams)) -> [String; 2] {
    let names: Vec<_> = names.iter().map(|&name| name.to_owned()).collect();
    let mut params = CertificateParams::new(names).unwrap();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params
        .distinguished_name
        .push(DnType::CommonName, "srp.example");
    change(&mut params);
    let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    [params.self_signed(&key).unwrap().pem(), key.serialize_pem()]
}

/// Registers with `file` in the working directory.
fn register(flags: &str, file: &[u8]) -> Outcome {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("file"), file).unwrap();
    let mut command = command(&format!("register --host a --address fd00::1 {flags}"));
    command.current_dir(&directory).output().unwrap().into()
}

/// The server shows the certificate in `served` and signs with the key there, whether or not they match.
fn connect(
    served: &str,
    version: &'static SupportedProtocolVersion,
    flags: &str,
    file: &[u8],
) -> Outcome {
    let certificate = CertificateDer::from_pem_slice(served.as_bytes()).unwrap();
    let key = PrivateKeyDer::from_pem_slice(served.as_bytes()).unwrap();
    let key = aws_lc_rs::sign::any_supported_type(&key).unwrap();
    let config = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
        .with_protocol_versions(&[version])
        .unwrap()
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(SingleCertAndKey::from(CertifiedKey::new(
            vec![certificate],
            key,
        ))));
    let mut mock = Mock::start(Quirk::None);
    let address = mock.serve_tls(config);
    register(
        &format!("--key a.pem --transport tls --server {address} {flags}"),
        file,
    )
}

#[test]
fn a_servers_own_certificate_is_its_authority_and_is_still_checked() {
    let nameless = self_signed(&[], |_| {});
    let named = self_signed(&["dot.example"], |_| {}).concat();
    let expired = self_signed(&[], |params| {
        params.not_after = rcgen::date_time_ymd(2001, 1, 1)
    })
    .concat();
    let for_clients = self_signed(&[], |params| {
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
    })
    .concat();
    let stranger = self_signed(&[], |_| {});
    let impostor = format!("{}{}", nameless[0], stranger[1]);
    let nameless = nameless.concat();
    let stranger = stranger.concat();
    for (served, trusted, flags, cause) in [
        (&*nameless, &*nameless, "", ""),
        (&nameless, &nameless, "--tls-name SRP.example", ""),
        (&named, &named, "--tls-name dot.example", ""),
        (VERSION_1, VERSION_1, "", ""),
        (
            &nameless,
            &nameless,
            "--tls-name other.example",
            "NotValidForName",
        ),
        (
            &named,
            &named,
            "--tls-name srp.example",
            "not valid for name",
        ),
        (&named, &named, "", "not valid for name"),
        (&expired, &expired, "", "Expired"),
        (&for_clients, &for_clients, "", "InvalidPurpose"),
        (&stranger, &nameless, "", "invalid peer certificate"),
        (&impostor, &nameless, "", "BadSignature"),
    ] {
        for version in [&TLS12, &TLS13] {
            let flags = format!("--tls-ca file {flags}");
            let Outcome {
                status,
                stdout,
                stderr,
            } = connect(served, version, &flags, trusted.as_bytes());
            assert!(
                status == i32::from(!cause.is_empty()) && stderr.contains(cause),
                "{flags}, {cause}: {stderr}"
            );
            // Every text contains the empty cause, so an accepted certificate needs its own check.
            let is_registered = stdout.starts_with("register: NOERROR");
            assert_eq!(is_registered, cause.is_empty(), "{flags}: {stdout}");
        }
    }
}

#[test]
fn any_certificate_includes_one_of_version_1() {
    assert_eq!(connect(VERSION_1, &TLS13, "", b"").status, 0);
}

#[test]
fn files_are_read_as_people_save_them() {
    let [certificate, key] = self_signed(&[], |_| {});
    let served = format!("{certificate}{key}");
    let both = format!("{}{served}", self_signed(&[], |_| {})[0]);
    let files = [
        both.replace('\n', "\r\n  ").into_bytes(),
        both.replace('\n', " ").into_bytes(),
        both.replace("CERTIFICATE", "TRUSTED CERTIFICATE")
            .into_bytes(),
        [b"K\xfcche\n", both.as_bytes()].concat(),
    ];
    let der = CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap();
    for file in files.iter().chain([&der.to_vec()]) {
        let outcome = connect(&served, &TLS13, "--tls-ca file", file);
        assert_eq!(outcome.status, 0, "{}", outcome.stderr);
    }
    let damaged = format!("{}\n{served}", &certificate[..100]);
    let Outcome { status, stderr, .. } =
        connect(&served, &TLS13, "--tls-ca file", damaged.as_bytes());
    assert!(
        status == 0 && stderr.contains("line 1 of file is cut short"),
        "{stderr}"
    );

    // What `openssl x509 -addreject serverAuth` appends.
    let settings = b"\x30\x0c\xa0\x0a\x06\x08\x2b\x06\x01\x05\x05\x07\x03\x01";
    let rejected = [
        CertificateDer::from_pem_slice(certificate.as_bytes())
            .unwrap()
            .as_ref(),
        settings,
    ]
    .concat();
    let Outcome { status, stderr, .. } = connect(&served, &TLS13, "--tls-ca file", &rejected);
    assert!(status == 2 && stderr.contains("not trusted"), "{stderr}");

    // The first file's key takes the name, so each later file passes only if it yields the same
    // key.
    let mock = Mock::start(Quirk::None);
    let flags = format!("--key file --server {}", mock.address);
    let der = PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap();
    for file in files.iter().chain([&der.secret_der().to_vec()]) {
        let outcome = register(&flags, file);
        assert_eq!(outcome.status, 0, "{}", outcome.stderr);
    }
    let label = "ENCRYPTED PRIVATE KEY-----";
    let encrypted = format!("-----BEGIN {label}\nMAA=\n-----END {label}\n");
    let encrypted = register(&flags, encrypted.as_bytes());
    assert!(encrypted.status == 2 && encrypted.stderr.contains("an encrypted key"));
}
