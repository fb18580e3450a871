//! Subscription-Data (TS 29.272 7.3.2). It holds only members that every known MME can parse.

use aucd_model::{Ambr, Msisdn, Plan, Session, Subscription};

use crate::codec::{Writer, avp};

const SERVICE_GRANTED: u32 = 0;
const OPERATOR_DETERMINED_BARRING: u32 = 1;
const PACKET_AND_CIRCUIT: u32 = 0;
const ONLY_PACKET: u32 = 2;
const ALL_INCLUDED: u32 = 0;
pub(crate) const DEFAULT_CONTEXT: u32 = 1;
const PRE_EMPTION_ENABLED: u32 = 0;
const PRE_EMPTION_DISABLED: u32 = 1;

pub(super) fn write_subscription(subscription: &Subscription, out: &mut Writer) {
    let details = &subscription.details;
    out.group(avp::SUBSCRIPTION_DATA, |out| {
        out.number(avp::SUBSCRIBER_STATUS, SERVICE_GRANTED);
        if let Some(msisdn) = &details.msisdn {
            out.octets(avp::MSISDN, tbcd(msisdn));
        }
        let mode = if details.cs_allowed { PACKET_AND_CIRCUIT } else { ONLY_PACKET };
        out.number(avp::NETWORK_ACCESS_MODE, mode);
        write_ambr(subscription.plan.total, out);
        write_profile(&subscription.sessions(), out);
    });
}

/// Writes the Subscription-Data of an error answer, which says nothing of the subscriber.
pub(super) fn write_blank_subscription(out: &mut Writer) {
    let plan = Plan::default();
    let settings = plan.default_apn();
    let session =
        Session { apn: &settings.name, settings, ambr: plan.total, addresses: Vec::new() };
    out.group(avp::SUBSCRIPTION_DATA, |out| {
        out.number(avp::SUBSCRIBER_STATUS, OPERATOR_DETERMINED_BARRING);
        write_ambr(plan.total, out);
        write_profile(&[session], out);
    });
}

fn write_profile(sessions: &[Session], out: &mut Writer) {
    out.group(avp::APN_CONFIGURATION_PROFILE, |out| {
        out.number(avp::CONTEXT_IDENTIFIER, DEFAULT_CONTEXT);
        out.number(avp::ALL_APN_CONFIGURATIONS_INCLUDED_INDICATOR, ALL_INCLUDED);
        write_sessions(sessions, out);
    });
}

pub(crate) fn write_sessions(sessions: &[Session], out: &mut Writer) {
    for (Session { apn, settings, ambr, addresses }, context) in
        sessions.iter().zip(DEFAULT_CONTEXT..)
    {
        out.group(avp::APN_CONFIGURATION, |out| {
            out.number(avp::CONTEXT_IDENTIFIER, context);
            addresses.iter().for_each(|it| out.address(avp::SERVED_PARTY_IP_ADDRESS, *it));
            out.number(avp::PDN_TYPE, settings.ip_type as u32 - 1);
            out.octets(avp::SERVICE_SELECTION, apn.as_str());
            out.group(avp::EPS_SUBSCRIBED_QOS_PROFILE, |out| {
                out.number(avp::QOS_CLASS_IDENTIFIER, settings.qci.into());
                out.group(avp::ALLOCATION_RETENTION_PRIORITY, |out| {
                    out.number(avp::PRIORITY_LEVEL, settings.priority.into());
                    out.number(avp::PRE_EMPTION_CAPABILITY, PRE_EMPTION_DISABLED);
                    out.number(avp::PRE_EMPTION_VULNERABILITY, PRE_EMPTION_ENABLED);
                });
            });
            write_ambr(*ambr, out);
        });
    }
}

/// Writes an AMBR. A rate that does not fit 32 bits also goes in kbit/s (TS 29.272 7.3.41).
pub(crate) fn write_ambr(Ambr { uplink, downlink }: Ambr, out: &mut Writer) {
    out.group(avp::AMBR, |out| {
        out.number(avp::MAX_REQUESTED_BANDWIDTH_UL, uplink.try_into().unwrap_or(u32::MAX));
        out.number(avp::MAX_REQUESTED_BANDWIDTH_DL, downlink.try_into().unwrap_or(u32::MAX));
        for (kind, rate) in [
            (avp::EXTENDED_MAX_REQUESTED_BW_UL, uplink),
            (avp::EXTENDED_MAX_REQUESTED_BW_DL, downlink),
        ] {
            if rate > u32::MAX.into() {
                out.number(kind, (rate / 1000) as u32);
            }
        }
    });
}

/// Encodes an MSISDN as TBCD: the earlier digit is in the low nibble, and f fills the last (TS
/// 29.329 6.3.2).
fn tbcd(msisdn: &Msisdn) -> Vec<u8> {
    let octet = |pair: &[u8]| pair.get(1).map_or(0xf0, |digit| digit << 4) | pair[0] & 0xf;
    msisdn.as_str().as_bytes().chunks(2).map(octet).collect()
}
