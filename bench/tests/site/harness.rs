//! An engine on loopback, and the load generator aimed at it.

use std::process::{Command, Output};

use serde_json::Value;
use srp_testkit::Engine;

const PROGRAM: &str = env!("CARGO_BIN_EXE_srp-bench");

pub(crate) struct Site {
    pub(crate) engine: Engine,
}

impl Site {
    pub(crate) fn plain() -> Self {
        Self::start("", "", "")
    }

    pub(crate) fn start(config: &str, zone_file: &str, flags: &str) -> Self {
        let mut engine = Engine::prepare(PROGRAM, config);
        std::fs::write(engine.path("site.zone"), zone_file).unwrap();
        let flags = format!("--zone-file site.zone {flags}");
        let flags: Vec<_> = flags.split_whitespace().collect();
        let as_engine = ["sh", "-c", r#"exec "$0" engine "$@""#];
        engine.try_start_under(&as_engine, &flags).unwrap();
        Self { engine }
    }

    /// Runs the load generator with the words of `line`, in which `~` stands for a space.
    fn loadgen(&self, line: &str) -> Output {
        Command::new(PROGRAM)
            .arg("loadgen")
            .args(line.split_whitespace().map(|word| word.replace('~', " ")))
            .args(["--server", &self.engine.address().to_string()])
            .current_dir(self.engine.path(""))
            .output()
            .unwrap()
    }

    /// Standard output and standard error of the load generator, which must end with `status`.
    #[track_caller]
    pub(crate) fn run(&self, line: &str, status: i32) -> (String, String) {
        let output = self.loadgen(line);
        let [out, err] =
            [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
        assert_eq!(output.status.code(), Some(status), "{line}\n{out}{err}");
        (out, err)
    }

    #[track_caller]
    pub(crate) fn json(&self, line: &str, status: i32) -> Value {
        serde_json::from_str(&self.run(&format!("{line} --json -"), status).0).unwrap()
    }

    /// The instances that `discover` lists, in its order. It must fail exactly if there are none.
    #[track_caller]
    pub(crate) fn discover(&self, flags: &str) -> Vec<String> {
        let output = self.loadgen(&format!("discover {flags} --json"));
        let found: Value = serde_json::from_slice(&output.stdout).expect(flags);
        let instances = column(&found["responders"], "instance");
        assert_eq!(output.status.code(), Some(instances.is_empty().into()));
        instances
    }

    /// Registers one host under a key of its own.
    #[track_caller]
    pub(crate) fn register(&self, host: &str, flags: &str) {
        self.run(
            &format!("register --key {host}.pem --host {host} {flags}"),
            0,
        );
    }
}

/// One text field of each entry of a list.
pub(crate) fn column(list: &Value, field: &str) -> Vec<String> {
    let text = |entry: &Value| entry[field].as_str().unwrap().to_owned();
    list.as_array().unwrap().iter().map(text).collect()
}
