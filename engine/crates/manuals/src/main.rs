//! Writes the manual pages and shell completions of both programs below a `share` directory, at
//! the paths where Debian's `man` and shells look for them.
//!
//! This is a program of its own so that the installed programs do not contain the generators.

use std::fs;
use std::io;
use std::path::PathBuf;

use clap_complete::Shell;

fn main() -> io::Result<()> {
    let share = std::env::args_os().nth(1).map(PathBuf::from);
    let share = share.ok_or_else(|| io::Error::other("usage: srp-manuals SHARE_DIR"))?;
    let create_dir = |name: &str| {
        let dir = share.join(name);
        fs::create_dir_all(&dir).map(|()| dir)
    };

    for mut command in [srp_engine::command(), srp_loadgen::command()] {
        clap_mangen::generate_to(command.clone(), create_dir("man/man1")?)?;
        let name = command.get_name().to_owned();
        for (shell, dir, file) in [
            (Shell::Bash, "bash-completion/completions", name.clone()),
            (Shell::Zsh, "zsh/vendor-completions", format!("_{name}")),
            (
                Shell::Fish,
                "fish/vendor_completions.d",
                format!("{name}.fish"),
            ),
        ] {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, &name, &mut script);
            fs::write(create_dir(dir)?.join(file), script)?;
        }
    }
    Ok(())
}
