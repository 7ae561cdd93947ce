use domain::utils::base64;
use rcgen::{CertificateParams, DnType, Issuer, KeyPair, date_time_ymd};

use super::chain::Chain;
use super::{Identity, Source, pem};

const VERSION_1: &str = include_str!("samples/version-1.pem");
const RSA_TRUSTED: &str = include_str!("samples/rsa-trusted.pem");
const DAY: u64 = 86_400;
const YEAR_2020: u64 = 1_577_836_800;
const YEAR_2030: u64 = 1_893_456_000;

/// Makes a leaf, an intermediate and a root certificate, with their keys. The intermediate expires
/// first.
fn issue() -> ([rcgen::Certificate; 3], [KeyPair; 3]) {
    let keys = [(); 3].map(|()| KeyPair::generate().unwrap());
    let params = [("server", 2040), ("issuer", 2030), ("root", 2050)].map(|(name, end)| {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, name);
        params.not_before = date_time_ymd(2020, 1, 1);
        params.not_after = date_time_ymd(end, 1, 1);
        params
    });
    let certificates = [(0, 1), (1, 2), (2, 2)].map(|(own, signer)| {
        let issuer = Issuer::from_params(&params[signer], &keys[signer]);
        params[own].signed_by(&keys[own], &issuer).unwrap()
    });
    (certificates, keys)
}

fn sources<'a>(chain: &'a [u8], key: &'a [u8]) -> [Source<'a>; 2] {
    [("cert.pem", chain), ("key.pem", key)].map(|(name, bytes)| Source { name, bytes })
}

fn read(chain: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Result<Chain, String> {
    let [chain, key] = sources(chain.as_ref(), key.as_ref());
    Chain::read(chain, key)
}

fn served(chain: &Chain) -> Vec<&[u8]> {
    chain
        .certificates
        .iter()
        .map(|link| &link.der[..])
        .collect()
}

#[test]
fn pem_as_people_save_it_gives_the_whole_chain() {
    let (certificates, keys) = issue();
    let whole = certificates.each_ref().map(|link| &link.der()[..]);
    let [leaf, issuer, root] = certificates.each_ref().map(|link| link.pem());
    let chain = format!("{leaf}{issuer}{root}");
    let key = keys[0].serialize_pem();
    let both = format!("{chain}{key}");
    let texts = [
        format!("{key}{chain}"),
        format!("{}{both}", keys[1].serialize_pem()),
        format!("{leaf}{both}"),
        format!(
            "Copy from -----BEGIN CERTIFICATE----- on.\n{leaf}subject=CN = issuer\n{issuer}{root}{key}Bye"
        ),
        format!("# {}\n{both}", VERSION_1.replace('\n', "\n# ")),
        format!("{leaf}  {}{root}{key}", issuer.replace('\n', "\n  ")),
        format!("{leaf}{}{root}{key}", issuer.replace(" CERT", " X509 CERT")),
        both.replace(" PRIVATE KEY", " EC PRIVATE KEY"),
        both.replace("-----\n-----", "----------"),
        both.replace('\n', " \r\n"),
        both.replace('\n', "\n\n"),
        both.replace('\n', " "),
        both.replace('\n', "\\n"),
        format!("\u{feff}{leaf}\u{feff}{issuer}{root}{key}"),
    ];
    let mut files = texts.map(String::into_bytes).to_vec();
    files.push([b"friendlyName: K\xfcche\n", both.as_bytes()].concat());
    files.push(both.encode_utf16().flat_map(u16::to_le_bytes).collect());
    files.push([whole.concat(), keys[0].serialize_der()].concat());
    for (position, file) in files.iter().enumerate() {
        let chain = read(file, file).unwrap_or_else(|error| panic!("{position}: {error}"));
        assert_eq!(served(&chain), whole, "{position}");
        assert_eq!(chain.warnings, [""; 0], "{position}");
    }
    let bare = read(base64::encode_string(whole[0]), keys[0].serialize_der());
    assert_eq!(served(&bare.unwrap()), whole[..1]);
}

#[test]
fn what_is_odd_is_served_with_a_warning() {
    let (certificates, keys) = issue();
    let whole = certificates.each_ref().map(|link| &link.der()[..]);
    let [leaf, issuer, root] = certificates.each_ref().map(|link| link.pem());
    let key = keys[0].serialize_pem();
    for (chain, key, links, warning) in [
        (
            format!("{root}{issuer}{leaf}"),
            key.clone(),
            &whole[..],
            "out of order",
        ),
        (
            format!("{leaf}{root}{issuer}"),
            key.clone(),
            &whole,
            "out of order",
        ),
        (
            format!("{leaf}{root}"),
            key.clone(),
            &[whole[0], whole[2]],
            "no link",
        ),
        (
            leaf,
            format!("{key}{issuer}"),
            &whole[..1],
            "key.pem holds a certificate that is not served",
        ),
    ] {
        let chain = read(chain, key).unwrap();
        assert_eq!(served(&chain), links);
        assert!(
            matches!(&chain.warnings[..], [only] if only.contains(warning)),
            "{:?}",
            chain.warnings
        );
    }
}

#[test]
fn the_older_forms_of_openssl_load() {
    let chain = read(VERSION_1, VERSION_1).unwrap();
    assert!(chain.warnings[0].contains("cert.pem is X.509 version 1"));

    let chain = read(RSA_TRUSTED, RSA_TRUSTED).unwrap();
    let with_trust = pem::blocks(RSA_TRUSTED.as_bytes()).unwrap().remove(0).der;
    // The certificate's own length follows its tag, and leaves the trust settings out.
    let len = 4 + usize::from(u16::from_be_bytes([with_trust[2], with_trust[3]]));
    assert!(len < with_trust.len());
    assert_eq!(served(&chain), [&with_trust[..len]]);
}

#[test]
fn an_error_names_the_file_at_fault_and_the_cause() {
    let (certificates, keys) = issue();
    let [leaf, issuer, _] = certificates.each_ref().map(|link| link.pem());
    let [key, issuer_key, _] = keys.each_ref().map(KeyPair::serialize_pem);
    let key_as = |label| key.replace("PRIVATE KEY", label);
    let with_headers = key.replacen(
        '\n',
        "\nProc-Type: 4,ENCRYPTED\nDEK-Info: AES-128-CBC,00\n\n",
        1,
    );
    let lines = leaf.lines().count();
    let second = |cause| format!("cert.pem: the PEM block on line {} {cause}", lines + 1);
    let mut short: Vec<_> = issuer.lines().collect();
    short.remove(2);
    for (chain, key_file, expected) in [
        (&*leaf, &*issuer_key, "key.pem is not a usable key"),
        (
            &format!("{leaf}{issuer}"),
            &issuer_key,
            "issued for another key",
        ),
        (VERSION_1, &key, "issued for another key"),
        (&key, &leaf, "may be swapped"),
        ("", &key, "cert.pem holds no readable"),
        (&leaf, &leaf, "key.pem holds no PEM private key"),
        (
            &leaf,
            &key_as("ENCRYPTED PRIVATE KEY"),
            "key.pem holds an encrypted",
        ),
        (&leaf, &with_headers, "key.pem holds an encrypted"),
        (&leaf, &key_as("OPENSSH PRIVATE KEY"), "OpenSSH"),
        (
            &leaf,
            &keys[0].public_key_pem(),
            "key.pem holds a public key",
        ),
        (
            &leaf.replace("ATE-", "ATE REQUEST-"),
            &key,
            "a certificate request",
        ),
        (&leaf.replace("CERTIFICATE", "PKCS7"), &key, "PKCS #7"),
        (
            &format!("{leaf}{}", &issuer[..200]),
            &key,
            &second("has no END line"),
        ),
        (
            &format!("{leaf}{}", issuer.replace("\nM", "\n?")),
            &key,
            &second("is not base64"),
        ),
        (
            &format!("{leaf}{}", &issuer[1..]),
            &key,
            "has no BEGIN line",
        ),
        (&format!("{leaf}{}", short.join("\n")), &key, "is damaged"),
    ] {
        let error = read(chain, key_file).err().expect(expected);
        assert!(error.contains(expected), "{expected}: {error}");
        assert!(key.lines().all(|line| !error.contains(line)));
    }
}

#[test]
fn a_compressed_key_is_blamed_on_the_certificate() {
    let mut der = read(VERSION_1, VERSION_1).unwrap().certificates[0]
        .der
        .to_vec();
    // This finds the BIT STRING of the P-256 point. Its first byte is 4 if uncompressed, and 2 or 3
    // if compressed.
    let point = der.windows(4).position(|bytes| bytes == [3, 66, 0, 4]);
    der[point.unwrap() + 3] = 2;
    let error = read(der, VERSION_1).err().unwrap();
    assert!(error.starts_with("cert.pem has an EC key that is compressed"));
}

#[test]
fn warnings_follow_the_dates_of_the_whole_chain() {
    let ([leaf, issuer, _], [key, ..]) = issue();
    let chain = leaf.pem() + &issuer.pem();
    let key = key.serialize_pem();
    let [chain, key] = sources(chain.as_bytes(), key.as_bytes());
    let identity = Identity::parse(chain, key).unwrap();
    assert_eq!(identity.expires, Some(YEAR_2030));
    let notice = YEAR_2030 - 30 * DAY;
    for (now, count, expected) in [
        (YEAR_2020 - 1, 2, "not valid before 2020-01-01T00:00:00Z"),
        (YEAR_2020, 0, ""),
        (notice - 1, 0, ""),
        (notice, 1, "cert.pem expires at 2030-01-01T00:00:00Z"),
        (YEAR_2030 + 1, 1, "cert.pem expired at 2030-01-01T00:00:00Z"),
        (
            u64::MAX,
            2,
            "the TLS certificate in cert.pem expired at 2040",
        ),
    ] {
        let warnings = identity.warnings(now);
        assert!(
            warnings.len() == count && warnings.concat().contains(expected),
            "{warnings:?}"
        );
    }
    assert_eq!(identity.warnings(notice), identity.warnings(YEAR_2030));
    let own = Identity::self_signed("ns.example", None).unwrap();
    assert_eq!(own.warnings(YEAR_2030), [""; 0]);
}
