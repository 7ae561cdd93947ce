//! Three engines, a model of the log, and a witness that has applied all of it from the start.

use std::sync::Arc;

use bytes::Bytes;
use srp_registry::{Change, Registry};
use srp_testkit::Reply;

use super::super::rig::START_WALL;
use super::engine::{Engine, ledger_from};
use crate::base::clock::Reading;
use crate::base::config::Config;
use crate::log::cluster::{Checkpoint, Ledger, Reassembly, terms_of};

/// Nothing connects to it.
const CLUSTER: &str = "cluster.members = ['http://127.0.0.1:2379']";
/// So small that records span chunks.
const CHUNK_BYTES: usize = 100;

pub(super) struct Site {
    pub engines: Vec<Engine>,
    pub log: Vec<Bytes>,
    pub witness: Ledger,
    pub registry: Arc<Registry>,
    /// A true wall clock.
    pub wall: u64,
    config: Config,
    /// The witness's state after each number of values.
    states: Vec<Vec<u8>>,
    /// The chunks of the checkpoint, and how many values it covers. Those can no longer be read.
    checkpoint: (Vec<Vec<u8>>, usize),
    sessions: u64,
}

/// All of a checkpoint, in a form that does not depend on the order of its hosts.
pub(super) fn state_of(mut checkpoint: Checkpoint) -> Vec<u8> {
    (checkpoint.hosts).sort_by(|a, b| a.as_bytes().cmp(b.as_bytes()));
    checkpoint.chunks(1 << 16).flatten().collect()
}

impl Site {
    pub(super) fn new(config: &str) -> Self {
        let config: Config = toml::from_str(&format!("{CLUSTER}\n{config}")).unwrap();
        let start = Reading {
            engine: START_WALL,
            wall: START_WALL,
        };
        let first = Checkpoint::first(Vec::new(), start, 1, terms_of(&config));
        let checkpoint = (first.chunks(CHUNK_BYTES).collect(), 0);
        let (witness, registry) = ledger_from(first, &config);
        let mut site = Self {
            engines: Vec::new(),
            log: Vec::new(),
            states: vec![state_of(witness.checkpoint())],
            witness,
            registry,
            wall: START_WALL,
            config,
            checkpoint,
            sessions: 0,
        };
        site.engines = (0..3).map(|_| site.start(START_WALL)).collect();
        site
    }

    /// A new engine, which reads the checkpoint and the log.
    pub(super) fn start(&mut self, wall: u64) -> Engine {
        let (mut ledger, registry) = ledger_from(self.read_checkpoint(), &self.config);
        for value in &self.log[self.checkpoint.1..] {
            ledger.apply(value, |_| ()).unwrap();
        }
        self.sessions += 1;
        let place = (self.sessions, self.log.len());
        Engine::new(&self.config, (ledger, registry), place, wall)
    }

    /// A value lands in the log. Returns the changes of records that it makes.
    pub(super) fn append(&mut self, value: Bytes) -> Vec<Change> {
        let mut changes = Vec::new();
        let note = |change: &Change| changes.push(change.clone());
        self.witness.apply(&value, note).unwrap();
        self.log.push(value);
        self.states.push(state_of(self.witness.checkpoint()));
        changes
    }

    /// An engine writes a checkpoint of what it has applied, and the log before that is trimmed.
    pub(super) fn write_checkpoint(&mut self, index: usize) {
        let engine = &self.engines[index];
        if engine.read > self.checkpoint.1 {
            let checkpoint = engine.node.checkpoint();
            self.checkpoint = (checkpoint.chunks(CHUNK_BYTES).collect(), engine.read);
        }
    }

    /// An engine applies up to `count` values, and must then have the witness's state. Returns
    /// whether it had to go on from the checkpoint.
    pub(super) fn follow(&mut self, index: usize, count: usize) -> bool {
        let is_trimmed = self.engines[index].read < self.checkpoint.1;
        let checkpoint = is_trimmed.then(|| self.read_checkpoint());
        let engine = &mut self.engines[index];
        if let Some(checkpoint) = checkpoint {
            engine.node.reset(checkpoint, engine.time).unwrap();
            engine.read = self.checkpoint.1;
        }
        for value in self.log[engine.read..].iter().take(count) {
            engine.node.apply(value, engine.time).unwrap();
            engine.read += 1;
        }
        let state = state_of(engine.node.checkpoint());
        assert!(state == self.states[engine.read], "engine {index} differs");
        if engine.read == self.log.len() {
            assert_eq!(engine.registry.census(), self.registry.census());
            for host in self.registry.hosts() {
                for name in host.view().names() {
                    assert!(
                        engine.registry.holder(name).as_ref() == Some(&host),
                        "{name}"
                    );
                }
            }
        }
        is_trimmed
    }

    pub(super) fn tick(&mut self, millis: u64) {
        self.wall += millis;
        for engine in &mut self.engines {
            engine.time.engine += millis;
            engine.time.wall += millis;
        }
    }

    /// One turn in which nothing goes wrong for these engines, and the others do nothing.
    pub(super) fn turn(&mut self, working: &[usize]) {
        for &index in working {
            self.engines[index].step();
            if let Some(batch) = self.engines[index].node.outgoing() {
                self.append(batch.value.clone());
            }
        }
        for &index in working {
            self.follow(index, usize::MAX);
        }
    }

    pub(super) fn run(&mut self, working: &[usize], millis: u64) {
        for _ in 0..millis / 100 {
            self.tick(100);
            self.turn(working);
        }
    }

    /// The reply of the first of the working engines.
    #[track_caller]
    pub(super) fn exchange(&mut self, working: &[usize], bytes: &[u8]) -> Reply {
        self.engines[working[0]].deliver(bytes, 1024);
        self.reply(working)
    }

    #[track_caller]
    pub(super) fn reply(&mut self, working: &[usize]) -> Reply {
        let answer = |_| {
            self.run(working, 100);
            self.engines[working[0]].replies().pop()
        };
        (0..30).find_map(answer).expect("a reply").1
    }

    fn read_checkpoint(&self) -> Checkpoint {
        let mut reassembly = Reassembly::default();
        (self.checkpoint.0.iter()).for_each(|chunk| reassembly.push(chunk).unwrap());
        reassembly.finish().unwrap()
    }
}
