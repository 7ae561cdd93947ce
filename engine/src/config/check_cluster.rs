//! The rules of the table `cluster`.

use super::fault::{Fault, require};
use crate::base::config::{Cluster, Config};

const MAX_MEMBERS: usize = 32;
const MAX_NODE_BYTES: usize = 64;
const MAX_PREFIX_BYTES: usize = 256;

pub(super) fn check_cluster(Config { cluster, .. }: &Config) -> Result<(), Fault> {
    require(
        cluster.is_on() || *cluster == Cluster::default(),
        &[
            "cluster.node",
            "cluster.prefix",
            "cluster.ca",
            "cluster.certificate",
            "cluster.key",
            "cluster.compact",
        ],
        "this has no effect without a cluster; pass --cluster URL, or set cluster.members",
    )?;
    require(
        cluster.members.len() <= MAX_MEMBERS,
        &["cluster.members"],
        format!("cluster.members takes up to {MAX_MEMBERS} URLs"),
    )?;
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    let is_name =
        |name: &String| (1..=MAX_NODE_BYTES).contains(&name.len()) && name.bytes().all(is_plain);
    require(
        cluster.node.iter().all(is_name),
        &["cluster.node"],
        format!(
            "cluster.node takes 1 to {MAX_NODE_BYTES} letters, digits, dots, hyphens and underscores"
        ),
    )?;
    let prefix = &cluster.prefix;
    require(
        prefix.ends_with('/')
            && prefix.len() <= MAX_PREFIX_BYTES
            && prefix.bytes().all(|byte| byte.is_ascii_graphic()),
        &["cluster.prefix"],
        format!(
            "cluster.prefix must end with a slash, and have up to {MAX_PREFIX_BYTES} visible ASCII characters"
        ),
    )?;
    require(
        cluster.certificate.is_some() == cluster.key.is_some(),
        &["cluster.certificate", "cluster.key"],
        "cluster.certificate and cluster.key go together; set both or neither",
    )?;
    let has_tls = cluster.ca.is_some();
    require(
        has_tls || cluster.certificate.is_none() && !cluster.members.iter().any(|url| url.is_tls),
        &["cluster.certificate", "cluster.members"],
        "TLS to etcd needs the certificate of its CA; pass --cluster-ca, or set cluster.ca",
    )?;
    require(
        !has_tls || cluster.members.iter().all(|url| url.is_tls),
        &["cluster.members", "cluster.ca"],
        "cluster.ca is set, but a member's URL has no TLS; write https:// in each",
    )
}
