//! Every RPC that the daemon has, from the descriptors.

use std::sync::LazyLock;

use prost::Message;
use prost_types::FileDescriptorSet;

/// How a method's requests arrive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Input {
    OneMessage,
    /// A stream that goes on through a drain, since it has work in hand.
    Upload,
    /// A stream that clients keep open for as long as they run.
    Reflection,
}

pub(crate) struct Rpc {
    /// The service's name, with its package.
    pub(crate) service: String,
    pub(crate) name: String,
    pub(crate) input: Input,
}

pub(crate) static RPCS: LazyLock<Vec<Rpc>> = LazyLock::new(|| {
    let mut rpcs = Vec::from(["v1", "v1alpha"].map(|version| Rpc {
        service: format!("grpc.reflection.{version}.ServerReflection"),
        name: "ServerReflectionInfo".into(),
        input: Input::Reflection,
    }));
    let sets = crate::DESCRIPTORS.into_iter().flat_map(FileDescriptorSet::decode);
    for file in sets.flat_map(|set| set.file) {
        for service in &file.service {
            rpcs.extend(service.method.iter().map(|method| Rpc {
                service: format!("{}.{}", file.package(), service.name()),
                name: method.name().into(),
                input: if method.client_streaming() { Input::Upload } else { Input::OneMessage },
            }));
        }
    }
    rpcs
});
