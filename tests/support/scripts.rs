//! The Python scripts in `tests/tools` and `tests/peers`.

use std::process::Command;

use aucd_rig::{Place, Ran, run};

use crate::support::{
    card::{K, OPC},
    files::test_file,
};

/// A script in `tests/tools`, which attaches a simulated card through a real peer.
pub fn tool_script(place: &Place, name: &str) -> Command {
    python(place, &format!("tools/{name}.py"))
}

/// Runs a script in `tests/tools` for a card with this IMSI and the tests' usual keys.
pub fn run_tool(place: &Place, name: &str, imsi: &str, arguments: &str) -> Ran {
    let mut tool = tool_script(place, name);
    tool.args(["--imsi", imsi, "--k", K, "--opc", OPC]).args(arguments.split_whitespace());
    run(&mut tool, "")
}

/// A script in `tests/peers`. It can import the simulated card from `tests/tools`.
pub fn peer_script(place: &Place, name: &str) -> Command {
    let mut script = python(place, &format!("peers/{name}.py"));
    script.env("PYTHONPATH", test_file("tools"));
    script
}

fn python(place: &Place, script: &str) -> Command {
    let mut python = place.program("python3");
    python.arg("-B").arg(test_file(script));
    python
}
