//! The Python scripts in `tests/tools` and `tests/peers`.

use std::process::Command;

use aucd_rig::{Ran, Workdir, run};

use crate::support::{
    card::{K, OPC},
    files::test_file,
};

/// A script in `tests/tools`, which attaches a simulated card through a real peer.
pub fn tool_script(workdir: &Workdir, name: &str) -> Command {
    python(workdir, &format!("tools/{name}.py"))
}

/// Runs a script in `tests/tools` for a card with this IMSI and the tests' usual keys.
pub fn run_tool(workdir: &Workdir, name: &str, imsi: &str, arguments: &str) -> Ran {
    let mut tool = tool_script(workdir, name);
    tool.args(["--imsi", imsi, "--k", K, "--opc", OPC]).args(arguments.split_whitespace());
    run(&mut tool, "")
}

/// A script in `tests/peers`. It can import the simulated card from `tests/tools`.
pub fn peer_script(workdir: &Workdir, name: &str) -> Command {
    let mut script = python(workdir, &format!("peers/{name}.py"));
    script.env("PYTHONPATH", test_file("tools"));
    script
}

fn python(workdir: &Workdir, script: &str) -> Command {
    let mut python = workdir.program("python3");
    python.arg("-B").arg(test_file(script));
    python
}
