//! The address of a member of etcd.

use std::fmt;
use std::str::FromStr;

/// The port on which etcd serves clients by default.
const DEFAULT_PORT: u16 = 2379;

/// The client URL of one member of etcd.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct MemberUrl {
    pub is_tls: bool,
    /// A name, or an address without brackets.
    pub host: String,
    pub port: u16,
}

impl FromStr for MemberUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.contains(',') {
            return Err("give one URL each time; repeat --cluster for each member".into());
        }
        let parse = || {
            let uri: http::Uri = text.parse().ok()?;
            let is_tls = match uri.scheme_str()? {
                "https" => true,
                "http" => false,
                _ => return None,
            };
            let host = uri.host().filter(|host| !host.is_empty())?;
            let port = match uri.authority()?.as_str().strip_prefix(host)? {
                "" => DEFAULT_PORT,
                port => port
                    .strip_prefix(':')?
                    .parse()
                    .ok()
                    .filter(|&port| port > 0)?,
            };
            let host = host.trim_matches(['[', ']']).into();
            (uri.path() == "/" && uri.query().is_none()).then_some(Self { is_tls, host, port })
        };
        parse().ok_or_else(|| {
            "expected the client URL of an etcd member, such as https://etcd1.example.com:2379"
                .into()
        })
    }
}

impl fmt::Display for MemberUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { is_tls, host, port } = self;
        let scheme = if *is_tls { "https" } else { "http" };
        match host.contains(':') {
            true => write!(f, "{scheme}://[{host}]:{port}"),
            false => write!(f, "{scheme}://{host}:{port}"),
        }
    }
}

#[test]
fn a_member_is_a_scheme_a_host_and_perhaps_a_port() {
    let read = |text: &str| text.parse::<MemberUrl>().map(|url| url.to_string()).ok();
    assert_eq!(read("http://a.example/").unwrap(), "http://a.example:2379");
    assert_eq!(read("https://[::1]:4001").unwrap(), "https://[::1]:4001");
    for bad in [
        "a.example:2379",
        "unix://a",
        "http://a:0",
        "http://a:99999",
        "http://user:secret@a",
        "http://a/v3",
        "http://a,http://b",
    ] {
        assert_eq!(read(bad), None, "{bad}");
    }
}
