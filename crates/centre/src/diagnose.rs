//! Telling an operator, in plain words, why authentication fails.

use aucd_aka::{Capture, Diagnosis, Imsi, Profile, Rand, Sqn, Verdict, diagnose};

use crate::{
    Centre, Result,
    subscribers::{existing, with_id},
};

#[derive(Clone, Debug)]
pub struct Finding {
    pub diagnosis: Diagnosis,
    pub sqn_he: Sqn,
    /// SEQ_HE minus the SEQ that was captured.
    pub counter_lead: Option<i64>,
    pub explanation: String,
}

impl Centre {
    /// Reveals no key and changes nothing.
    pub async fn diagnose(&self, imsi: Imsi, rand: &Rand, capture: &Capture) -> Result<Finding> {
        let (stored, profiles) = self
            .in_turn(async {
                let mut tx = self.store.snapshot().await?;
                Ok((existing(&mut tx, imsi).await?, tx.profiles().await?))
            })
            .await?;
        let (subscriber, sqn_he) = (stored.subscriber, stored.counter.sqn_he());
        let profile = &with_id(&profiles, subscriber.profile)?.profile;
        let credentials =
            self.store.vault().open(imsi, subscriber.algorithm, &subscriber.sealed)?;
        let diagnosis = diagnose(&credentials, profile, rand, capture);

        let mut sentences = vec![explain(&diagnosis)];
        sentences.extend(diagnosis.sqn.map(|sqn| compare(capture, sqn, sqn_he, profile)));
        sentences.extend(diagnosis.amf.map(|amf| match amf.separation_bit() {
            true => format!("AMF {amf} has the separation bit set: a challenge for EPS or 5G."),
            false => {
                format!("AMF {amf} has the separation bit clear: LTE and 5G phones refuse it.")
            }
        }));
        sentences.extend(subscriber.barred.then(|| "The subscriber is barred.".into()));
        let counter_lead =
            diagnosis.sqn.map(|sqn| sqn_he.seq(profile) as i64 - sqn.seq(profile) as i64);
        Ok(Finding { diagnosis, sqn_he, counter_lead, explanation: sentences.join(" ") })
    }
}

fn explain(diagnosis: &Diagnosis) -> String {
    let text = match diagnosis.verdict {
        Verdict::KeysMatch => "The capture was made with the stored keys.",
        Verdict::StoredOpcIsOp => {
            "The value stored as OPc is an OP: the network that made this challenge derived its \
             OPc from it. Give the keys again, with --op in place of --opc."
        }
        Verdict::PeerReadOpcAsOp => {
            "The card or phone takes the value stored here as OPc to be an OP. Set it to read the \
             value as OPc. If the value really is the OP, as it may be for a card from a vendor, \
             give the keys here again with --op in place of --opc."
        }
        Verdict::KAndOpcSwapped => {
            "The other side has K and OPc the other way round. Check the order of the columns \
             from which each side was set up, and give the keys again where it is wrong."
        }
        Verdict::OtherAlgorithm => {
            return format!(
                "K is right, but the other side runs {}. Change the subscriber's algorithm or \
                 profile to match.",
                diagnosis.peer_runs.as_deref().unwrap_or_default()
            );
        }
        Verdict::NoMatch => {
            "Neither the stored keys nor any usual mistake gives this value. Check that the RAND \
             belongs to it, that the IMSI is the card's, and that the key file was not encrypted \
             under a transport key."
        }
    };
    text.into()
}

fn compare(capture: &Capture, sqn: Sqn, sqn_he: Sqn, profile: &Profile) -> String {
    match capture {
        Capture::Auts(_) if sqn_he.is_in_range_of(sqn, profile) => format!(
            "The card was at SQN {sqn} and the counter is at {sqn_he}, which is in range: the \
             challenge was stale, and a fresh one will be accepted."
        ),
        Capture::Auts(_) => format!(
            "The card was at SQN {sqn} and the counter is at {sqn_he}, which is out of range: \
             passing this AUTS on resets the counter."
        ),
        _ if sqn <= sqn_he => {
            format!(
                "Its SQN, {sqn}, is not past the counter, {sqn_he}: it may have been made here."
            )
        }
        _ => format!(
            "Its SQN, {sqn}, is past the counter, {sqn_he}: another authentication centre made \
             it, or the counter was set back. A card that took it will need one resynchronisation."
        ),
    }
}
