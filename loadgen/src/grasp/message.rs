//! The three GRASP messages that a link needs, to and from CBOR.

use std::net::IpAddr;

use ciborium::Value;

use crate::discovery::brski::Protocol;

/// GRASP_DEF_MAX_SIZE.
pub(super) const MAX_MESSAGE_BYTES: usize = 2048;
/// Arrays and maps inside one another. A flood needs three levels, and its values may need more.
const MAX_DEPTH: usize = 16;

const M_DISCOVERY: u8 = 1;
const M_RESPONSE: u8 = 2;
const M_FLOOD: u8 = 9;
const O_IPV6_LOCATOR: u8 = 103;
const O_IPV4_LOCATOR: u8 = 104;
const O_FQDN_LOCATOR: u8 = 105;
const O_URI_LOCATOR: u8 = 106;
const IPPROTO_TCP: u8 = 6;
const IPPROTO_UDP: u8 = 17;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Message {
    pub(super) session: u32,
    pub(super) initiator: IpAddr,
    pub(super) body: Body,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Body {
    Discovery(Objective),
    Response {
        ttl_ms: u32,
        locators: Vec<Locator>,
        objective: Option<Objective>,
    },
    /// An objective has no locator if that is null or a URI, which BRSKI does not use.
    Flood {
        ttl_ms: u32,
        objectives: Vec<(Objective, Option<Locator>)>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Objective {
    pub(super) name: String,
    pub(super) flags: u64,
    pub(super) loop_count: u8,
    pub(super) value: Option<Value>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Locator {
    pub(super) host: Host,
    pub(super) protocol: Protocol,
    pub(super) port: u16,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Host {
    Address(IpAddr),
    Name(String),
}

fn number<T: TryFrom<i128>>(value: &Value) -> Option<T> {
    i128::from(value.as_integer()?).try_into().ok()
}

fn read_address(value: &Value) -> Option<IpAddr> {
    let bytes = &value.as_bytes()?[..];
    let v6 = <[u8; 16]>::try_from(bytes).map(IpAddr::from);
    v6.or(<[u8; 4]>::try_from(bytes).map(IpAddr::from)).ok()
}

fn write_address(address: IpAddr) -> Value {
    Value::Bytes(match address {
        IpAddr::V4(v4) => v4.octets().to_vec(),
        IpAddr::V6(v6) => v6.octets().to_vec(),
    })
}

impl Objective {
    fn read(value: &Value) -> Option<Self> {
        let [name, flags, loop_count, rest @ ..] = &value.as_array()?[..] else {
            return None;
        };
        Some(Self {
            name: name.as_text()?.to_owned(),
            flags: number(flags)?,
            loop_count: number(loop_count)?,
            value: rest.first().cloned(),
        })
        .filter(|_| rest.len() <= 1)
    }

    fn write(&self) -> Value {
        let name = self.name.as_str().into();
        let mut items = vec![name, self.flags.into(), self.loop_count.into()];
        items.extend(self.value.clone());
        Value::Array(items)
    }
}

impl Locator {
    /// The outer `None` is a fault, and the inner one a locator that BRSKI has no use for.
    fn read(value: &Value) -> Option<Option<Self>> {
        let (kind, host, protocol, port) = match &value.as_array()?[..] {
            [] => return Some(None),
            [kind, host, protocol, port] => (number(kind)?, host, protocol, port),
            _ => return None,
        };
        let host = match kind {
            O_IPV6_LOCATOR => Host::Address(read_address(host).filter(IpAddr::is_ipv6)?),
            O_IPV4_LOCATOR => Host::Address(read_address(host).filter(IpAddr::is_ipv4)?),
            O_FQDN_LOCATOR => Host::Name(host.as_text()?.to_owned()),
            O_URI_LOCATOR => return Some(None),
            _ => return None,
        };
        let protocol = match number(protocol)? {
            IPPROTO_TCP => Protocol::Tcp,
            IPPROTO_UDP => Protocol::Udp,
            _ => return Some(None),
        };
        let port = number(port)?;
        Some(Some(Self {
            host,
            protocol,
            port,
        }))
    }

    fn write(&self) -> Value {
        let (kind, host) = match &self.host {
            Host::Address(address @ IpAddr::V6(_)) => (O_IPV6_LOCATOR, write_address(*address)),
            Host::Address(address) => (O_IPV4_LOCATOR, write_address(*address)),
            Host::Name(name) => (O_FQDN_LOCATOR, name.as_str().into()),
        };
        let protocol = match self.protocol {
            Protocol::Tcp => IPPROTO_TCP,
            Protocol::Udp => IPPROTO_UDP,
        };
        Value::Array(vec![kind.into(), host, protocol.into(), self.port.into()])
    }
}

fn read_pairs(items: &[Value]) -> Option<Vec<(Objective, Option<Locator>)>> {
    let pair = |item: &Value| match &item.as_array()?[..] {
        [objective, locator] => Objective::read(objective).zip(Locator::read(locator)),
        _ => None,
    };
    items.iter().map(pair).collect()
}

fn read_flood(ttl: &Value, items: &[Value]) -> Option<Body> {
    // The draft's examples put the pairs into one more array than RFC 8990 does.
    let objectives = read_pairs(items).or_else(|| match items {
        [wrapped] => read_pairs(wrapped.as_array()?),
        _ => None,
    });
    Some(Body::Flood {
        ttl_ms: number(ttl)?,
        objectives: objectives.filter(|pairs| !pairs.is_empty())?,
    })
}

/// A Divert option is a fault here, because DULL forbids it.
fn read_response(ttl: &Value, items: &[Value]) -> Option<Body> {
    let objective = Objective::read(items.last()?);
    let locators = items[..items.len() - usize::from(objective.is_some())].iter();
    let locators: Vec<_> = locators.map(Locator::read).collect::<Option<_>>()?;
    Some(Body::Response {
        ttl_ms: number(ttl)?,
        locators: locators.into_iter().flatten().collect(),
        objective,
    })
}

impl Message {
    /// Returns `Ok(None)` for the other types of message.
    pub(super) fn read(bytes: &[u8]) -> Result<Option<Self>, &'static str> {
        const MALFORMED: &str = "it does not follow the grammar of RFC 8990 for one link";
        if bytes.len() > MAX_MESSAGE_BYTES {
            return Err("it has more than 2048 bytes");
        }
        let value: Value = ciborium::de::from_reader_with_recursion_limit(bytes, MAX_DEPTH)
            .map_err(|_| "it is not CBOR, or is nested too deeply")?;
        let items = value.as_array().ok_or(MALFORMED)?;
        let kind: u8 = items.first().and_then(number).ok_or(MALFORMED)?;
        if ![M_DISCOVERY, M_RESPONSE, M_FLOOD].contains(&kind) {
            return Ok(None);
        }
        Self::from_items(kind, items).map(Some).ok_or(MALFORMED)
    }

    fn from_items(kind: u8, items: &[Value]) -> Option<Self> {
        let ([_, session, initiator], rest) = items.split_first_chunk()?;
        let body = match (kind, rest) {
            (M_DISCOVERY, [objective]) => Body::Discovery(Objective::read(objective)?),
            (M_RESPONSE, [ttl, items @ ..]) => read_response(ttl, items)?,
            (M_FLOOD, [ttl, items @ ..]) => read_flood(ttl, items)?,
            _ => return None,
        };
        Some(Self {
            session: number(session)?,
            initiator: read_address(initiator)?,
            body,
        })
    }

    pub(super) fn write(&self) -> Vec<u8> {
        let start = |kind: u8| {
            vec![
                kind.into(),
                self.session.into(),
                write_address(self.initiator),
            ]
        };
        let items = match &self.body {
            Body::Discovery(objective) => [start(M_DISCOVERY), vec![objective.write()]].concat(),
            Body::Response {
                ttl_ms,
                locators,
                objective,
            } => {
                let mut items = start(M_RESPONSE);
                items.push((*ttl_ms).into());
                items.extend(locators.iter().map(Locator::write));
                items.extend(objective.iter().map(Objective::write));
                items
            }
            Body::Flood { ttl_ms, objectives } => {
                let mut items = start(M_FLOOD);
                items.push((*ttl_ms).into());
                items.extend(objectives.iter().map(|(objective, locator)| {
                    let locator = locator
                        .as_ref()
                        .map_or(Value::Array(Vec::new()), Locator::write);
                    Value::Array(vec![objective.write(), locator])
                }));
                items
            }
        };
        let mut bytes = Vec::new();
        // Writing to memory cannot fail.
        let _ = ciborium::into_writer(&Value::Array(items), &mut bytes);
        bytes
    }
}
