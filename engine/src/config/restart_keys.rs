//! The keys that a reload cannot change.

use crate::base::config::Config;

/// Gives those keys the values of `running` again, and names the ones that differed.
pub(crate) fn keep_restart_keys(config: &mut Config, running: &Config) -> Vec<&'static str> {
    let mut differed = Vec::new();
    macro_rules! keep {
        ($($table:ident.$key:ident;)*) => {$(
            if config.$table.$key != running.$table.$key {
                differed.push(concat!(stringify!($table), ".", stringify!($key)));
                config.$table.$key.clone_from(&running.$table.$key);
            }
        )*};
    }
    keep! {
        server.listen;
        server.state_dir;
        server.ephemeral;
        server.control;
        server.metrics;
        server.web;
        server.shards;
        server.io;
        server.verifier;
        server.key_cache_mib;
        server.backlog;
        cluster.members;
        cluster.node;
        cluster.prefix;
        cluster.ca;
        cluster.certificate;
        cluster.key;
        zone.name;
        zone.rewrite_default;
        udp.max_message_bytes;
        udp.receive_buffer_mib;
        udp.send_buffer_mib;
        leases.grace;
        tls.listen;
        mdns.advertise;
        mdns.discover;
        forward.to;
        log.format;
    }
    differed
}

/// Keeps transfers off in an engine that started without them, and names the keys that ask for them.
pub(crate) fn keep_transfers_off(config: &mut Config) -> Vec<&'static str> {
    let asked = std::mem::take(&mut config.transfer);
    let keys = [
        ("transfer.allow_from", !asked.allow_from.is_empty()),
        ("transfer.key_file", asked.key_file.is_some()),
        ("transfer.notify", !asked.notify.is_empty()),
    ];
    keys.into_iter()
        .filter_map(|(key, is_set)| is_set.then_some(key))
        .collect()
}
