//! What a BRSKI responder is, and the DNS-SD service type that stands for it.

use serde::Serialize;

use crate::dns::service_type::ServiceType;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Role {
    Registrar,
    /// A registrar's socket for stateless join proxies.
    StatelessRegistrar,
    Proxy,
    Pledge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Protocol {
    Tcp,
    Udp,
}

/// A role over a protocol. It decides the draft's context, and so the default variation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Service {
    pub(crate) role: Role,
    pub(crate) protocol: Protocol,
}

impl Protocol {
    pub(crate) fn of(service_type: &ServiceType) -> Self {
        match service_type.is_tcp() {
            true => Self::Tcp,
            false => Self::Udp,
        }
    }
}

impl Service {
    /// Returns `None` for a service type that is not BRSKI's.
    pub(crate) fn of(service_type: &ServiceType) -> Option<Self> {
        let protocol = Protocol::of(service_type);
        let role = match (&service_type.labels()[0].to_ascii_lowercase()[..], protocol) {
            (b"_brski-registrar", _) => Role::Registrar,
            (b"_brski-registrar-rpy", Protocol::Udp) => Role::StatelessRegistrar,
            (b"_brski-proxy", _) => Role::Proxy,
            (b"_brski-pledge", Protocol::Tcp) => Role::Pledge,
            _ => return None,
        };
        Some(Self { role, protocol })
    }

    #[cfg(test)]
    pub(crate) fn named(service_type: &str) -> Self {
        Self::of(&ServiceType::try_from(service_type.to_owned()).unwrap()).unwrap()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_service_types_of_the_drafts_registry_are_brskis() {
        assert_eq!(
            Service::named("_BRSKI-registrar-rpy._UDP").role,
            Role::StatelessRegistrar
        );
        for other in [
            "_ipp._tcp",
            "_brski-pledge._udp",
            "_brski-registrar-rpy._tcp",
        ] {
            assert!(Service::of(&ServiceType::try_from(other.to_owned()).unwrap()).is_none());
        }
    }
}
