use bytes::BytesMut;
use proptest::{
    collection::vec,
    prelude::*,
    test_runner::{Config, RngSeed},
};

use super::{avp::Kind, *};

#[derive(Clone, Debug)]
enum Tree {
    Leaf(Kind, Vec<u8>),
    Group(Kind, Vec<Tree>),
}

fn trees() -> impl Strategy<Value = Vec<Tree>> {
    let kind = || {
        (any::<u32>(), prop_oneof![Just(0), any::<u32>()], any::<bool>())
            .prop_map(|(code, vendor, is_mandatory)| Kind { code, vendor, is_mandatory })
    };
    let leaf = (kind(), vec(any::<u8>(), 0..9)).prop_map(|(kind, data)| Tree::Leaf(kind, data));
    let tree = leaf.prop_recursive(4, 30, 4, move |inner| {
        (kind(), vec(inner, 0..4)).prop_map(|(kind, members)| Tree::Group(kind, members))
    });
    vec(tree, 0..5)
}

fn write(trees: &[Tree], out: &mut Writer) {
    for tree in trees {
        match tree {
            Tree::Leaf(kind, data) => out.octets(*kind, data),
            Tree::Group(kind, members) => out.group(*kind, |out| write(members, out)),
        }
    }
}

fn assert_holds(group: Group, trees: &[Tree]) {
    assert_eq!(group.iter().count(), trees.len());
    for (avp, tree) in group.iter().zip(trees) {
        match tree {
            Tree::Leaf(kind, data) => assert_eq!(avp, Avp { kind: *kind, data }),
            Tree::Group(kind, members) => {
                assert_eq!(avp.kind, *kind);
                assert_holds(avp.group().unwrap(), members);
            }
        }
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_message_reads_as_it_was_written_wherever_it_is_split(
        trees in trees(), flags: u8, command in 0..1_u32 << 24, ids: [u32; 3], cut: prop::sample::Index,
    ) {
        let [application, hop_by_hop, end_to_end] = ids;
        let header = Header { flags, command, application, hop_by_hop, end_to_end };
        let mut sent = Vec::new();
        header.encode(&mut sent, |out| write(&trees, out));
        let (first, rest) = sent.split_at(cut.index(sent.len()));
        let mut received = BytesMut::from(first);
        assert!(Message::take(&mut received).unwrap().is_none());
        received.extend([rest, &sent].concat());
        for _ in 0..2 {
            let message = Message::take(&mut received).unwrap().unwrap();
            assert_eq!(message.header, header);
            assert_holds(message.avps().unwrap(), &trees);
        }
        assert!(received.is_empty());
    }

    #[test]
    fn the_failed_avp_for_any_bytes_is_itself_well_formed(bytes in vec(0..20_u8, 0..60)) {
        if let Err(error) = Group::new(&bytes) {
            assert_eq!(Group::new(&error.failed).unwrap().iter().count(), 1);
        }
    }
}
