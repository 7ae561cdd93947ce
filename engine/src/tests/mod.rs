//! Tests of everything but the sockets and threads, on a clock and a disk that the test controls.

mod answers;
mod captures;
mod cluster;
mod downtime;
mod feed;
mod leases;
mod limits;
mod messages;
mod mirror;
mod overload;
mod probing;
mod replay;
mod rig;
mod salvage;
mod simulation;
mod storage;
mod wrong_clocks;
