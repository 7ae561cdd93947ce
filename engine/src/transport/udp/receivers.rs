//! Chooses between io_uring and the portable path, and says why.

use std::io;

use crate::base::Failure;
use crate::base::config::{Config, IoChoice};
use crate::pipeline::DEMOTED_CAPACITY;
use crate::ring::{Buffers, Lack, Receiver};

/// One receiver for each shard, all of one kind, and a warning if that is not the kind that was wanted.
pub(crate) fn choose_receivers(
    config: &Config,
    shards: usize,
) -> Result<(Vec<Receiver>, Option<String>), Failure> {
    let mut warning = None;
    let buffers = buffers(config, shards);
    if config.server.io != IoChoice::Portable {
        match (0..shards).map(|_| Receiver::uring(buffers)).collect() {
            Ok(receivers) => return Ok((receivers, None)),
            Err(Lack::BufferMemory(error)) => return Err(no_buffers(error)),
            Err(Lack::Ring(error)) if config.server.io == IoChoice::Uring => {
                return Err(Failure::Run(format!(
                    "cannot use io_uring: {error}; {}, or pass --io auto",
                    remedy(&error)
                )));
            }
            Err(Lack::Ring(error)) => {
                warning = Some(format!(
                    "io_uring is not available, so the portable path serves: {error}; to use it, {}",
                    remedy(&error)
                ))
            }
        }
    }
    let receivers: io::Result<_> = (0..shards).map(|_| Receiver::portable(buffers)).collect();
    Ok((receivers.map_err(no_buffers)?, warning))
}

/// A shard's pool covers its own backlog, and some of what it hands to other shards.
/// When the pool runs low, updates are shed.
fn buffers(config: &Config, shards: usize) -> Buffers {
    let demoted = DEMOTED_CAPACITY.iter().sum::<usize>() * shards.min(8);
    Buffers {
        kept: config.server.backlog + demoted + srp_verify::MAX_BATCH * shards,
        message_bytes: config.udp.max_message_bytes,
    }
}

fn no_buffers(error: io::Error) -> Failure {
    Failure::Run(format!(
        "cannot reserve memory for receive buffers: {error}; lower server.backlog or --shards"
    ))
}

fn remedy(error: &io::Error) -> &'static str {
    match error.raw_os_error() {
        Some(libc::ENOMEM) => {
            "raise the memlock limit (`ulimit -l 8192`, or LimitMEMLOCK= in the systemd unit)"
        }
        Some(libc::EPERM | libc::EACCES | libc::ENOSYS) => {
            "allow the io_uring system calls in the seccomp profile and set kernel.io_uring_disabled=0"
        }
        _ => "run Linux 6.0 or later",
    }
}
