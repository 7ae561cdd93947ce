//! Tests of everything but the sockets and threads, on a clock and a disk that the test controls.

mod answers;
mod captures;
mod leases;
mod limits;
mod messages;
mod mirror;
mod overload;
mod replay;
mod rig;
mod simulation;
mod storage;
