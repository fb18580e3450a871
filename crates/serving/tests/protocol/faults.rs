//! Random loss, delay, roaming and replay.

use std::{collections::HashSet, time::Duration};

use aucd_aka::IndPolicy;
use proptest::{prelude::*, test_runner::RngSeed};
use rand::{RngExt, seq::SliceRandom};

use crate::*;

/// A message on its way, with the node that it is from or for.
#[derive(Clone)]
enum Packet {
    Down(Link, Downlink),
    Up(Link, Uplink),
    Request(Ticket, Option<SyncFailure>),
    Vectors(Ticket, Vec<Vector>),
    AskPrevious(Link, Area, Tmsi),
    Transfer(Link, Option<Transfer>),
}

struct World {
    centre: Centre,
    phone: Phone,
    nodes: Vec<(Kind, Node<StdRng>)>,
    flying: Vec<(usize, Packet)>,
    recorded: Vec<(usize, Packet)>,
    now: Duration,
    links: u64,
    /// Each challenge from which the phone made keys, and those keys.
    accepted: HashSet<Rand>,
    phone_keys: Vec<SecurityContext>,
    node_keys: Vec<SecurityContext>,
    resyncs: usize,
}

impl World {
    fn new(parameters: Parameters) -> Self {
        let (centre, phone) = Centre::new(1, parameters);
        let kinds =
            [Kind::Vlr, Kind::Vlr, Kind::Sgsn, Kind::Sgsn, Kind::Mme(plmn()), Kind::Mme(plmn())];
        let node = |(area, kind): (u32, Kind)| {
            (kind.clone(), Node::new(kind, Area(area), StdRng::seed_from_u64(area.into())))
        };
        Self {
            centre,
            phone,
            nodes: (0..).zip(kinds).map(node).collect(),
            flying: Vec::new(),
            recorded: Vec::new(),
            now: Duration::ZERO,
            links: 0,
            accepted: HashSet::new(),
            phone_keys: Vec::new(),
            node_keys: Vec::new(),
            resyncs: 0,
        }
    }

    fn attach(&mut self, at: usize) {
        let (kind, node) = &mut self.nodes[at];
        self.links += 1;
        self.phone.end_authentication(kind);
        node.authenticate(Link(self.links), self.phone.identity(kind), AccessType::Call, self.now);
        self.collect();
    }

    fn tick(&mut self) {
        self.now += Duration::from_secs(3);
        self.nodes.iter_mut().for_each(|(_, node)| node.tick(self.now));
        self.collect();
    }

    fn collect(&mut self) {
        for (at, (_, node)) in self.nodes.iter_mut().enumerate() {
            while let Some(output) = node.poll() {
                match output {
                    Output::Send(link, message) => {
                        self.flying.push((at, Packet::Down(link, message)))
                    }
                    Output::RequestVectors(ticket, failure) => {
                        self.flying.push((at, Packet::Request(ticket, failure)))
                    }
                    Output::AskPreviousNode(link, area, tmsi) => {
                        self.flying.push((at, Packet::AskPrevious(link, area, tmsi)))
                    }
                    Output::Authenticated(_, _, keys) => {
                        assert!(
                            self.phone_keys.contains(&keys),
                            "the node has keys that the phone never had"
                        );
                        assert!(
                            !self.node_keys.contains(&keys),
                            "one vector served two authentications"
                        );
                        self.node_keys.push(keys);
                    }
                    _ => {}
                }
            }
        }
    }

    fn deliver(&mut self, (at, packet): (usize, Packet)) {
        // An eavesdropper can play the radio's messages again, and an AUTS can reach home again.
        if matches!(packet, Packet::Down(..) | Packet::Up(..) | Packet::Request(..)) {
            self.recorded.push((at, packet.clone()));
        }
        let (kind, node) = &mut self.nodes[at];
        match packet {
            Packet::Down(link, message) => {
                let before = self.phone.context(kind).cloned();
                self.flying.push((at, Packet::Up(link, self.phone.receive(kind, &message))));
                if let (Downlink::Challenge { rand, .. }, Some(keys)) =
                    (message, self.phone.context(kind))
                    && before.as_ref() != Some(keys)
                {
                    assert!(self.accepted.insert(rand), "a challenge was accepted twice");
                    self.phone_keys.push(keys.clone());
                }
            }
            Packet::Up(link, message) => node.receive(link, message, self.now),
            Packet::Request(ticket, failure) => {
                self.resyncs += usize::from(failure.is_some());
                self.flying.push((
                    at,
                    Packet::Vectors(ticket, self.centre.vectors(kind, at as u32, 3, failure)),
                ));
            }
            Packet::Vectors(ticket, vectors) => node.take_vectors(ticket, vectors, self.now),
            Packet::AskPrevious(link, Area(old), tmsi) => {
                let transfer = self.nodes[old as usize].1.hand_over(tmsi);
                self.flying.push((at, Packet::Transfer(link, transfer)));
            }
            Packet::Transfer(link, transfer) => node.take_over(link, transfer, self.now),
        }
        self.collect();
    }

    fn deliver_all(&mut self) {
        while !self.flying.is_empty() {
            let packet = self.flying.remove(0);
            self.deliver(packet);
        }
    }

    fn misbehave(&mut self, rng: &mut StdRng) {
        let some = (!self.flying.is_empty()).then(|| rng.random_range(0..self.flying.len()));
        match (rng.random_range(0..100), some) {
            (0..65, Some(any)) => {
                let packet = self.flying.remove(any);
                self.deliver(packet);
            }
            (65..72, Some(any)) => drop(self.flying.remove(any)),
            (72..80, _) if !self.recorded.is_empty() => {
                self.flying.push(self.recorded[rng.random_range(0..self.recorded.len())].clone());
            }
            (80..88, _) => self.tick(),
            (88, _) => {
                let usim = self.phone.usim_mut();
                usim.jump_to(
                    usim.sqn_ms().advanced(1 << rng.random_range(0..32), &self.centre.profile),
                );
            }
            (89, _) => {
                self.centre.sqn_he =
                    self.centre.sqn_he.advanced(1 << rng.random_range(0..32), &self.centre.profile)
            }
            _ => self.attach(rng.random_range(0..self.nodes.len())),
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 128, ..Default::default() })]

    #[test]
    fn no_fault_breaks_safety_and_one_resynchronisation_mends_them_all(seed: u64, is_cyclic: bool) {
        let ind_policy = if is_cyclic { IndPolicy::Cyclic } else { IndPolicy::PerNode };
        let (mut world, mut rng) = (World::new(Parameters { ind_policy, ..Parameters::default() }), StdRng::seed_from_u64(seed));
        (0..400).for_each(|_| world.misbehave(&mut rng));
        prop_assert!(!world.accepted.is_empty());
        for _ in 0..20 {
            world.deliver_all();
            world.tick();
        }
        for at in 0..world.nodes.len() {
            let (resyncs, successes) = (world.resyncs, world.node_keys.len());
            world.attach(at);
            world.deliver_all();
            prop_assert_eq!(world.node_keys.len(), successes + 1);
            prop_assert_eq!(world.node_keys.last(), world.phone.context(&world.nodes[at].0));
            prop_assert!(world.resyncs <= resyncs + 1);
        }
    }

    /// TS 33.102 6.3.2.
    #[test]
    fn under_the_cyclic_policy_the_last_32_vectors_are_accepted_in_any_order(seed: u64, batches in proptest::collection::vec(1..=32_u8, 32)) {
        let (mut centre, mut phone) = Centre::new(1, Parameters { ind_policy: IndPolicy::Cyclic, ..Parameters::default() });
        let mut vectors: Vec<_> = batches.iter().flat_map(|count| centre.vectors(&Kind::Vlr, 0, *count, None)).collect();
        let older = vectors.len() - 32;
        vectors[older..].shuffle(&mut StdRng::seed_from_u64(seed));
        for vector in &vectors[older / 2..] {
            let Vector::Umts(quintet) = vector else { unreachable!() };
            prop_assert!(phone.usim_mut().authenticate(&quintet.rand, &quintet.autn).is_ok());
        }
    }
}
