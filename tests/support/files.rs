//! Where the tests find their data.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use serde_json::Value;

/// The path of a file under `tests/`.
pub fn test_file(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests").join(name)
}

/// The path of a store, an export or a master key of a released format.
pub fn fixture(format: u8, name: &str) -> PathBuf {
    test_file(&format!("formats/{format}/{name}"))
}

/// The path of published vectors or of 3GPP's OpenAPI files, which are not in this repository.
/// A test that calls this must be listed in `.ci/run`, which leaves it out when they are missing.
pub fn published_file(name: &str) -> PathBuf {
    let folder = env::var("SHARED_DIR").expect("SHARED_DIR names the folder of published files");
    Path::new(&folder).join(name)
}

pub fn read_json(path: PathBuf) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}
