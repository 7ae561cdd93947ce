//! Starts the program and reads what it says.

use std::net::SocketAddr;
use std::process::{Command, Output};
use std::sync::LazyLock;

use serde_json::Value;
use socket2::{Domain, Socket, Type};

use crate::mock::Mock;

/// The program, with the words of `line` as its arguments.
pub(crate) fn command(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_srp-loadgen"));
    command.args(line.split_whitespace());
    command
}

pub(crate) struct Outcome {
    pub(crate) status: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status.code().unwrap(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }
}

pub(crate) fn run(line: &str) -> Outcome {
    command(line).output().unwrap().into()
}

/// The JSON of `probe` or `discover`, which must end with `status`.
pub(crate) fn findings(line: &str, status: i32) -> Value {
    let outcome = run(&format!("{line} --json"));
    assert_eq!(
        outcome.status, status,
        "{}{}",
        outcome.stdout, outcome.stderr
    );
    let findings: Value = serde_json::from_str(&outcome.stdout).expect(&outcome.stderr);
    assert_eq!(findings["passed"], status == 0);
    findings
}

/// A TCP port on 127.0.0.1 that refuses connections, and that no other test can take meanwhile.
pub(crate) struct ClosedPort {
    pub(crate) port: u16,
    _socket: Socket,
}

impl ClosedPort {
    pub(crate) fn new() -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket
            .bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into())
            .unwrap();
        Self {
            port: socket.local_addr().unwrap().as_socket().unwrap().port(),
            _socket: socket,
        }
    }
}

/// A JSON report. `from_outcome` checks it against the schema, and checks that its counts add up.
pub(crate) struct Run(pub(crate) Value);

static SCHEMA: LazyLock<(boon::Schemas, boon::SchemaIndex)> = LazyLock::new(|| {
    let mut schemas = boon::Schemas::new();
    let mut compiler = boon::Compiler::new();
    let schema = serde_json::from_str(include_str!("../../schema/report.schema.json")).unwrap();
    compiler.add_resource("urn:report", schema).unwrap();
    let index = compiler.compile("urn:report", &mut schemas).unwrap();
    (schemas, index)
});

pub(crate) fn schema_error(report: &Value) -> Option<String> {
    SCHEMA
        .0
        .validate(report, SCHEMA.1)
        .err()
        .map(|error| format!("{error:#}"))
}

impl Run {
    /// Runs `line` against `mock`, and expects the exit status `status`.
    pub(crate) fn against(mock: &Mock, line: &str, status: i32) -> Self {
        Self::from_outcome(
            &run(&format!("{line} --server {} --json -", mock.address)),
            status,
        )
    }

    pub(crate) fn from_outcome(outcome: &Outcome, status: i32) -> Self {
        assert_eq!(outcome.status, status, "{}", outcome.stderr);
        let run = Self(serde_json::from_str(&outcome.stdout).expect(&outcome.stderr));
        assert_eq!(schema_error(&run.0), None);
        assert_eq!(run.0["passed"], status == 0);
        assert_eq!(
            run.count("sent"),
            run.counts(["accepted", "failed", "lost", "unfinished"])
                .iter()
                .sum::<u64>()
        );
        run
    }

    /// The value at a path such as `phases.1.latency_us.p99`.
    pub(crate) fn get(&self, path: &str) -> &Value {
        self.0
            .pointer(&format!("/{}", path.replace('.', "/")))
            .expect(path)
    }

    pub(crate) fn count(&self, path: &str) -> u64 {
        self.get(path).as_u64().expect(path)
    }

    pub(crate) fn counts<const N: usize>(&self, paths: [&str; N]) -> [u64; N] {
        paths.map(|path| self.count(path))
    }

    pub(crate) fn number(&self, path: &str) -> f64 {
        self.get(path).as_f64().expect(path)
    }

    pub(crate) fn says(&self, list: &str, words: &str) -> bool {
        self.get(list).to_string().contains(words)
    }
}
