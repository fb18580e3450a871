//! One test to a rule of TS 33.102.

use std::time::Duration;

use crate::*;

const VLR: Kind = Kind::Vlr;
const LINK: Link = Link(1);

struct Bench {
    centre: Centre,
    phone: Phone,
    node: Node<StdRng>,
    now: Duration,
}

impl Bench {
    fn new() -> Self {
        let (centre, phone) = Centre::new(1, Parameters::default());
        Self {
            centre,
            phone,
            node: Node::new(VLR, Area(1), StdRng::seed_from_u64(1)),
            now: Duration::ZERO,
        }
    }

    fn start(&mut self) {
        self.phone.end_authentication(&VLR);
        self.node.authenticate(LINK, self.phone.identity(&VLR), AccessType::Call, self.now);
    }

    fn wait(&mut self) {
        self.now += Duration::from_secs(6);
        self.node.tick(self.now);
    }

    /// Carries outputs out until one is `wanted`, which is returned instead.
    fn until(&mut self, wanted: impl Fn(&Output) -> bool) -> Option<Output> {
        while let Some(output) = self.node.poll() {
            if wanted(&output) {
                return Some(output);
            }
            self.carry_out(output);
        }
        None
    }

    fn carry_out(&mut self, output: Output) {
        match output {
            Output::Send(link, message) => {
                self.node.receive(link, self.phone.receive(&VLR, &message), self.now)
            }
            Output::RequestVectors(ticket, failure) => {
                self.node.take_vectors(ticket, self.centre.vectors(&VLR, 0, 3, failure), self.now);
            }
            _ => {}
        }
    }

    fn challenge(&mut self) -> Downlink {
        let Some(Output::Send(_, it)) =
            self.until(|it| matches!(it, Output::Send(_, Downlink::Challenge { .. })))
        else {
            panic!("no challenge came")
        };
        it
    }

    fn report(&mut self) -> FailureReport {
        let Some(Output::ReportFailure(it)) =
            self.until(|it| matches!(it, Output::ReportFailure(_)))
        else {
            panic!("no report came")
        };
        it
    }

    fn succeed(&mut self) -> SecurityContext {
        self.start();
        let Some(Output::Authenticated(.., keys)) =
            self.until(|it| matches!(it, Output::Authenticated(..)))
        else {
            panic!("the authentication failed")
        };
        keys
    }

    fn finish(&mut self) {
        self.until(|_| false);
    }
}

fn wrong_response() -> Uplink {
    Uplink::Response(Res::try_from(&[0; 8][..]).unwrap())
}

#[test]
fn c6_3_3_vectors_are_used_in_order_with_rising_key_set_identifiers() {
    let mut bench = Bench::new();
    for round in 0..9 {
        let keys = bench.succeed();
        assert_eq!(
            (keys.ksi(), bench.phone.usim_mut().sqn_ms().get() >> 5),
            (round % 7, u64::from(round) + 1)
        );
        assert_eq!(
            keys.gsm_keys().unwrap(),
            bench.phone.context(&VLR).unwrap().gsm_keys().unwrap()
        );
        bench.finish();
    }
}

#[test]
fn c6_3_3_a_challenge_is_repeated_only_while_no_answer_has_come() {
    let mut bench = Bench::new();
    bench.start();
    let challenge = bench.challenge();
    let lost = bench.phone.receive(&VLR, &challenge);
    bench.wait();
    assert_eq!(bench.challenge(), challenge);
    assert_eq!(bench.phone.receive(&VLR, &challenge), lost);
    bench.node.receive(LINK, wrong_response(), bench.now);
    bench.finish();
    bench.wait();
    bench.node.receive(LINK, lost, bench.now);
    assert_eq!(bench.node.poll(), None);
    bench.phone.end_authentication(&VLR);
    assert!(matches!(bench.phone.receive(&VLR, &challenge), Uplink::SyncFailure(_)));
}

#[test]
fn c6_3_3_an_abandoned_vector_is_deleted() {
    let mut bench = Bench::new();
    bench.start();
    let challenge = bench.challenge();
    for _ in 0..4 {
        bench.wait();
        assert_eq!(bench.challenge(), challenge);
    }
    bench.wait();
    assert_eq!(bench.node.poll(), Some(Output::Failed(LINK, Failure::NoAnswer)));
    bench.start();
    assert_ne!(bench.challenge(), challenge);
}

#[test]
fn c6_3_5_no_challenge_goes_out_while_a_resynchronisation_is_pending() {
    let mut bench = Bench::new();
    bench.phone.usim_mut().jump_to(Sqn::new(1 << 20).unwrap());
    bench.start();
    let request = bench.until(|it| matches!(it, Output::RequestVectors(_, Some(_)))).unwrap();
    assert_eq!(bench.node.unused_vectors(imsi(1)), 0);
    bench.start();
    assert_eq!(bench.node.poll(), None);
    bench.carry_out(request);
    assert!(bench.until(|it| matches!(it, Output::Authenticated(..))).is_some());
}

#[test]
fn c6_3_5_an_unsolicited_synchronisation_failure_is_ignored() {
    let mut bench = Bench::new();
    bench.succeed();
    bench.node.poll();
    for link in [LINK, Link(2)] {
        bench.node.receive(link, Uplink::SyncFailure(Auts([0; 14])), bench.now);
    }
    assert_eq!((bench.node.poll(), bench.node.unused_vectors(imsi(1))), (None, 2));
}

#[test]
fn c6_3_6_1_a_failure_after_a_resynchronisation_is_a_reattempt() {
    let mut bench = Bench::new();
    bench.start();
    let Downlink::Challenge { rand, .. } = bench.challenge() else { unreachable!() };
    bench.node.receive(LINK, Uplink::MacFailure, bench.now);
    let (cause, access_type) = (FailureCause::WrongNetworkSignature, AccessType::Call);
    assert_eq!(
        bench.report(),
        FailureReport { imsi: imsi(1), cause, access_type, reattempt: false, rand }
    );

    bench.phone.usim_mut().jump_to(Sqn::new(1 << 20).unwrap());
    bench.start();
    let stale = bench.challenge();
    bench.carry_out(Output::Send(LINK, stale));
    bench.challenge();
    bench.node.receive(LINK, wrong_response(), bench.now);
    let report = bench.report();
    assert_eq!((report.cause, report.reattempt), (FailureCause::WrongUserResponse, true));
}

#[test]
fn c6_3_6_1_a_tmsi_that_led_to_another_subscriber_makes_a_reattempt() {
    let mut bench = Bench::new();
    bench.succeed();
    bench.finish();
    let Identity::Temporary(area, tmsi) = bench.phone.identity(&VLR) else { panic!("no TMSI") };
    bench.phone = Centre::new(2, Parameters::default()).1;
    bench.phone.receive(&VLR, &Downlink::NewTmsi(area, tmsi));
    bench.start();
    // The centre has only the first subscriber's keys, so the second attempt fails too.
    let reports = [bench.report(), bench.report()].map(|it| (it.imsi, it.reattempt));
    assert_eq!(reports, [(imsi(1), false), (imsi(2), true)]);
}

#[test]
fn c6_1_3_both_tmsis_hold_until_the_phone_shows_one() {
    for is_delivered in [false, true] {
        let mut bench = Bench::new();
        bench.succeed();
        bench.finish();
        let old = bench.phone.identity(&VLR);
        assert_eq!(bench.node.paging_identity(imsi(1)), old);
        bench.succeed();
        let Some(Output::Send(_, offer @ Downlink::NewTmsi(area, tmsi))) = bench.node.poll() else {
            panic!("no TMSI")
        };
        if is_delivered {
            bench.phone.receive(&VLR, &offer);
        }
        bench.wait();
        assert_eq!(bench.node.paging_identity(imsi(1)), Identity::Permanent(imsi(1)));
        bench.start();
        assert!(matches!(bench.node.poll(), Some(Output::Send(_, Downlink::Challenge { .. }))));

        // 6.2: the other one is now unknown, and the node falls back on the IMSI.
        let other = if is_delivered { old } else { Identity::Temporary(area, tmsi) };
        bench.node.authenticate(LINK, other, AccessType::Call, bench.now);
        assert_eq!(bench.node.poll(), Some(Output::Send(LINK, Downlink::IdentityRequest)));
    }
}

#[test]
fn c6_1_3_paging_by_imsi_ends_with_no_tmsi_at_either_end() {
    let mut bench = Bench::new();
    bench.succeed();
    bench.finish();
    let Identity::Temporary(_, tmsi) = bench.phone.identity(&VLR) else { panic!("no TMSI") };
    bench.node.delete_tmsi(LINK, imsi(1), bench.now);
    bench.finish();
    assert_eq!(bench.phone.identity(&VLR), Identity::Permanent(imsi(1)));
    assert!(bench.node.hand_over(tmsi).is_none());
}

#[test]
fn c6_3_4_the_next_node_gets_what_the_old_one_deletes() {
    let mut bench = Bench::new();
    let keys = bench.succeed();
    bench.finish();
    let mut old =
        std::mem::replace(&mut bench.node, Node::new(VLR, Area(2), StdRng::seed_from_u64(2)));
    bench.start();
    let Some(Output::AskPreviousNode(link, Area(1), tmsi)) = bench.node.poll() else {
        panic!("nobody was asked")
    };
    let transfer = old.hand_over(tmsi).unwrap();
    assert_eq!(
        (transfer.imsi, transfer.vectors.len(), &transfer.context),
        (imsi(1), 2, &Some(keys))
    );
    assert!(old.hand_over(tmsi).is_none() && old.unused_vectors(imsi(1)) == 0);
    bench.node.take_over(link, Some(transfer), bench.now);
    let next =
        bench.until(|it| matches!(it, Output::Authenticated(..) | Output::RequestVectors(..)));
    assert!(matches!(next, Some(Output::Authenticated(..))));
}

#[test]
fn a_phone_refuses_a_quintet_from_an_mme() {
    let mut bench = Bench::new();
    bench.start();
    let challenge = bench.challenge();
    assert_eq!(bench.phone.receive(&Kind::Mme(plmn()), &challenge), Uplink::NotForEps);
}
