//! The code in `src/generated` is committed, so that a build needs no compiler of `.proto` files.

use std::{env, error::Error, fs, path::Path};

const ROOT: &str = "../../proto";
const COMMITTED: &str = "src/generated";

/// The messages that hold secrets. Their `Debug` is not derived, and shows nothing.
const SECRET: [&str; 8] = [
    ".auc.v1.Keys",
    ".auc.v1.CreateHomeKeyRequest",
    ".auc.v1.GetTemporaryKeyResponse",
    ".auc.v1.Quintet",
    ".auc.v1.Triplet",
    ".auc.v1.EpsVector",
    ".auc.v1.FiveGVector",
    ".auc.v1.EapAkaPrimeVector",
];

/// prost derives `Eq` and `Hash` for no message that holds a list of messages. Release 1 had them
/// for the subscriber and all that hold one.
const COMPARABLE: [&str; 14] = [
    "Subscriber",
    "CreateSubscriberRequest",
    "CreateSubscriberResponse",
    "GetSubscriberResponse",
    "UpdateSubscriberRequest",
    "UpdateSubscriberResponse",
    "BarSubscriberResponse",
    "UnbarSubscriberResponse",
    "UnflagSubscriberResponse",
    "SetSqnResponse",
    "ImportedSubscriber",
    "ImportItem",
    "Plan",
    "ExportOrigin",
];

#[test]
fn the_generated_code_is_that_of_the_proto_files() -> Result<(), Box<dyn Error>> {
    if env::var_os("REGENERATE").is_some() {
        generate(COMMITTED.as_ref())?;
    }
    let fresh = tempfile::tempdir()?;
    generate(fresh.path())?;
    for name in ["auc.v1.rs", "descriptors.binpb"] {
        assert!(
            fs::read(fresh.path().join(name))? == fs::read(Path::new(COMMITTED).join(name))?,
            "{name} is out of date: run `REGENERATE=1 cargo test --test generated`"
        );
    }
    Ok(())
}

fn generate(out: &Path) -> Result<(), Box<dyn Error>> {
    let entries = fs::read_dir(format!("{ROOT}/auc/v1"))?;
    let mut files = entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    files.sort();
    let descriptors = protox::compile(files, [ROOT])?;
    fs::write(out.join("descriptors.binpb"), prost::Message::encode_to_vec(&descriptors))?;

    let mut config = tonic_prost_build::Config::new();
    config.enable_type_names().skip_debug(SECRET);
    for message in &SECRET[..2] {
        config.message_attribute(message, "#[derive(zeroize::ZeroizeOnDrop)]");
    }
    for message in COMPARABLE {
        config.type_attribute(format!(".auc.v1.{message}"), "#[derive(Eq, Hash)]");
    }
    config.boxed(".auc.v1.ImportItem.item.subscriber");
    let services = tonic_prost_build::configure().out_dir(out).codec_path("crate::codec::Codec");
    Ok(services.compile_fds_with_config(descriptors, config)?)
}
