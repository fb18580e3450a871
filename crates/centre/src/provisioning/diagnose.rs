//! Telling an operator, in plain words, why authentication fails.

use aucd_aka::{Capture, Diagnosis, Imsi, Rand, ResyncOutcome, Sqn, Verdict, diagnose};
use aucd_model::{EventFilter, Result, ResyncRecord};
use aucd_store::NamedProfile;
use futures_util::future::BoxFuture;

use super::{Administering, Tables, subscribers::read_subscriber};
use crate::authentication::{SUSPICIOUS_LEAD, delta_advice};

#[derive(Clone, Debug)]
pub struct Finding {
    pub diagnosis: Diagnosis,
    pub sqn_he: Sqn,
    /// SEQ_HE minus the SEQ that was captured.
    pub counter_lead: Option<i64>,
    pub explanation: String,
}

/// Where a subscriber's counter stands.
struct CounterState {
    sqn_he: Sqn,
    named: NamedProfile,
    /// Whether the subscriber's last two resynchronisations found the counter in range.
    keeps_refusing: bool,
}

impl<'a> Administering<'a> {
    /// Explains a captured challenge or AUTS. It reveals no key and changes nothing.
    pub fn diagnose(
        self,
        imsi: Imsi,
        rand: &'a Rand,
        capture: &'a Capture,
    ) -> BoxFuture<'a, Result<Finding>> {
        Box::pin(async move {
            let reading = self.read(|mut tx| async move {
                let stored = read_subscriber(&mut tx, imsi).await?;
                tx.refresh_vault(self.vault()).await?;
                let tables = Tables::read(&mut tx).await?;
                let named = tables.profile(stored.row.profile)?.clone();
                let sqn_he = tables.advanced_counter(&stored)?.sqn_he;
                let own = EventFilter { imsi: Some(imsi), ..EventFilter::default() };
                let resyncs = tx.events::<ResyncRecord>(&own, 2).await?;
                let ineffective =
                    resyncs.iter().filter(|it| it.event.outcome == ResyncOutcome::AlreadyInRange);
                let keeps_refusing = ineffective.count() == 2;
                Ok((stored.row, CounterState { sqn_he, named, keeps_refusing }))
            });
            let (subscriber, counter) = reading.await?;
            let sqn_he = counter.sqn_he;
            let profile = &counter.named.profile;
            let diagnosis = self.vault().with_keys(
                imsi,
                subscriber.algorithm,
                &subscriber.ciphertext,
                |keys| diagnose(keys, profile, rand, capture),
            )?;

            let mut sentences = vec![explain(&diagnosis)];
            sentences.extend(diagnosis.sqn.map(|sqn| compare(capture, sqn, &counter)));
            sentences.extend(diagnosis.amf.map(|amf| match amf.separation_bit() {
                true => format!("AMF {amf} has the separation bit set: a challenge for EPS or 5G."),
                false => {
                    format!("AMF {amf} has the separation bit clear: LTE and 5G phones refuse it.")
                }
            }));
            sentences.extend(subscriber.details.barred.then(|| "The subscriber is barred.".into()));
            let counter_lead =
                diagnosis.sqn.map(|sqn| sqn_he.seq(profile) as i64 - sqn.seq(profile) as i64);
            Ok(Finding { diagnosis, sqn_he, counter_lead, explanation: sentences.join(" ") })
        })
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
             under a transport key. A value that was given as OP may have been the OPc: give \
             it again as OPc."
        }
    };
    text.into()
}

fn compare(capture: &Capture, sqn: Sqn, counter: &CounterState) -> String {
    let CounterState { sqn_he, ref named, keeps_refusing } = *counter;
    let profile = &named.profile;
    match capture {
        Capture::Auts(_) if sqn_he.is_in_range_of(sqn, profile) => {
            let lead = sqn_he.seq(profile).saturating_sub(sqn.seq(profile));
            let cause = match keeps_refusing || lead > SUSPICIOUS_LEAD {
                true => delta_advice(lead, named),
                false => format!(
                    "Most likely the challenge was stale. If the card refuses fresh ones too, its \
                     own delta is at most {lead}, and its profile must say so."
                ),
            };
            format!(
                "The card was at SQN {sqn} and the counter is at {sqn_he}, which is in range, so \
                 this AUTS resets nothing. {cause}"
            )
        }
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
