//! Engines that share a model of etcd's log, with clocks and a network that the test controls.

mod engine;
mod formats;
mod rules;
mod simulation;
mod site;
