//! The AVPs that aucd reads or writes.

pub const VENDOR_3GPP: u32 = 10415;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind {
    pub code: u32,
    /// The Vendor-ID, or zero if the AVP has none.
    pub vendor: u32,
    /// The M flag. An MME drops a message that sets it on an AVP which it does not know.
    pub is_mandatory: bool,
}

impl Kind {
    const fn optional(self) -> Self {
        Self { is_mandatory: false, ..self }
    }

    /// Whether aucd may ignore this AVP even with its M flag set. It may for the ranges in which
    /// the standards of the three applications keep their AVPs (TS 29.230 clause 7).
    pub fn is_known(self) -> bool {
        match self.vendor {
            0 => matches!(self.code, 1..=700),
            VENDOR_3GPP => matches!(self.code, 1..=1099 | 1400..=1799 | 2400..=2499 | 3100..=3199),
            _ => false,
        }
    }
}

const fn ietf(code: u32) -> Kind {
    Kind { code, vendor: 0, is_mandatory: true }
}

const fn three_gpp(code: u32) -> Kind {
    Kind { code, vendor: VENDOR_3GPP, is_mandatory: true }
}

// The AVPs of the base protocol (RFC 6733) and of RFC 5778.
pub const USER_NAME: Kind = ietf(1);
pub const HOST_IP_ADDRESS: Kind = ietf(257);
pub const AUTH_APPLICATION_ID: Kind = ietf(258);
pub const ACCT_APPLICATION_ID: Kind = ietf(259);
pub const VENDOR_SPECIFIC_APPLICATION_ID: Kind = ietf(260);
pub const SESSION_ID: Kind = ietf(263);
pub const ORIGIN_HOST: Kind = ietf(264);
pub const SUPPORTED_VENDOR_ID: Kind = ietf(265);
pub const VENDOR_ID: Kind = ietf(266);
pub const RESULT_CODE: Kind = ietf(268);
pub const PRODUCT_NAME: Kind = ietf(269).optional();
pub const DISCONNECT_CAUSE: Kind = ietf(273);
pub const AUTH_SESSION_STATE: Kind = ietf(277);
pub const FAILED_AVP: Kind = ietf(279);
pub const ERROR_MESSAGE: Kind = ietf(281).optional();
pub const DESTINATION_REALM: Kind = ietf(283);
pub const PROXY_INFO: Kind = ietf(284);
pub const DESTINATION_HOST: Kind = ietf(293);
pub const ORIGIN_REALM: Kind = ietf(296);
pub const EXPERIMENTAL_RESULT: Kind = ietf(297);
pub const EXPERIMENTAL_RESULT_CODE: Kind = ietf(298);
pub const INBAND_SECURITY_ID: Kind = ietf(299);
pub const SERVICE_SELECTION: Kind = ietf(493);

// The AVPs of S6a (TS 29.272 7.3), with those that it takes from other standards.
pub const MAX_REQUESTED_BANDWIDTH_DL: Kind = three_gpp(515);
pub const MAX_REQUESTED_BANDWIDTH_UL: Kind = three_gpp(516);
pub const EXTENDED_MAX_REQUESTED_BW_DL: Kind = three_gpp(554).optional();
pub const EXTENDED_MAX_REQUESTED_BW_UL: Kind = three_gpp(555).optional();
pub const CONFIDENTIALITY_KEY: Kind = three_gpp(625);
pub const INTEGRITY_KEY: Kind = three_gpp(626);
pub const MSISDN: Kind = three_gpp(701);
pub const SERVED_PARTY_IP_ADDRESS: Kind = three_gpp(848);
pub const QOS_CLASS_IDENTIFIER: Kind = three_gpp(1028);
pub const RAT_TYPE: Kind = three_gpp(1032).optional();
pub const ALLOCATION_RETENTION_PRIORITY: Kind = three_gpp(1034).optional();
pub const PRIORITY_LEVEL: Kind = three_gpp(1046).optional();
pub const PRE_EMPTION_CAPABILITY: Kind = three_gpp(1047).optional();
pub const PRE_EMPTION_VULNERABILITY: Kind = three_gpp(1048).optional();
pub const SUBSCRIPTION_DATA: Kind = three_gpp(1400);
pub const TERMINAL_INFORMATION: Kind = three_gpp(1401);
pub const IMEI: Kind = three_gpp(1402);
pub const ULR_FLAGS: Kind = three_gpp(1405);
pub const ULA_FLAGS: Kind = three_gpp(1406);
pub const VISITED_PLMN_ID: Kind = three_gpp(1407);
pub const REQUESTED_EUTRAN_AUTHENTICATION_INFO: Kind = three_gpp(1408);
pub const REQUESTED_UTRAN_GERAN_AUTHENTICATION_INFO: Kind = three_gpp(1409);
pub const NUMBER_OF_REQUESTED_VECTORS: Kind = three_gpp(1410);
pub const RE_SYNCHRONIZATION_INFO: Kind = three_gpp(1411);
pub const AUTHENTICATION_INFO: Kind = three_gpp(1413);
pub const E_UTRAN_VECTOR: Kind = three_gpp(1414);
pub const UTRAN_VECTOR: Kind = three_gpp(1415);
pub const GERAN_VECTOR: Kind = three_gpp(1416);
pub const NETWORK_ACCESS_MODE: Kind = three_gpp(1417);
pub const ITEM_NUMBER: Kind = three_gpp(1419);
pub const CANCELLATION_TYPE: Kind = three_gpp(1420);
pub const CONTEXT_IDENTIFIER: Kind = three_gpp(1423);
pub const SUBSCRIBER_STATUS: Kind = three_gpp(1424);
pub const ALL_APN_CONFIGURATIONS_INCLUDED_INDICATOR: Kind = three_gpp(1428);
pub const APN_CONFIGURATION_PROFILE: Kind = three_gpp(1429);
pub const APN_CONFIGURATION: Kind = three_gpp(1430);
pub const EPS_SUBSCRIBED_QOS_PROFILE: Kind = three_gpp(1431);
pub const AMBR: Kind = three_gpp(1435);
pub const PUA_FLAGS: Kind = three_gpp(1442);
pub const NOR_FLAGS: Kind = three_gpp(1443);
pub const RAND: Kind = three_gpp(1447);
pub const XRES: Kind = three_gpp(1448);
pub const AUTN: Kind = three_gpp(1449);
pub const KASME: Kind = three_gpp(1450);
pub const KC: Kind = three_gpp(1453);
pub const SRES: Kind = three_gpp(1454);
pub const PDN_TYPE: Kind = three_gpp(1456);
pub const PUR_FLAGS: Kind = three_gpp(1635).optional();
pub const CLR_FLAGS: Kind = three_gpp(1638).optional();

// The AVPs of Cx (TS 29.229 6.3).
pub const PUBLIC_IDENTITY: Kind = three_gpp(601);
pub const SERVER_NAME: Kind = three_gpp(602);
pub const USER_DATA: Kind = three_gpp(606);
pub const SIP_NUMBER_AUTH_ITEMS: Kind = three_gpp(607);
pub const SIP_AUTHENTICATION_SCHEME: Kind = three_gpp(608);
pub const SIP_AUTHENTICATE: Kind = three_gpp(609);
pub const SIP_AUTHORIZATION: Kind = three_gpp(610);
pub const SIP_AUTH_DATA_ITEM: Kind = three_gpp(612);
pub const SIP_ITEM_NUMBER: Kind = three_gpp(613);
pub const SERVER_ASSIGNMENT_TYPE: Kind = three_gpp(614);
pub const DEREGISTRATION_REASON: Kind = three_gpp(615);
pub const REASON_CODE: Kind = three_gpp(616);
pub const USER_AUTHORIZATION_TYPE: Kind = three_gpp(623);

// The AVPs of SWx (TS 29.273 8.2.3), with those that it takes from RFC 8506.
pub const SUBSCRIPTION_ID: Kind = ietf(443);
pub const SUBSCRIPTION_ID_DATA: Kind = ietf(444);
pub const SUBSCRIPTION_ID_TYPE: Kind = ietf(450);
pub const NON_3GPP_USER_DATA: Kind = three_gpp(1500);
pub const NON_3GPP_IP_ACCESS: Kind = three_gpp(1501);
pub const NON_3GPP_IP_ACCESS_APN: Kind = three_gpp(1502);
pub const ANID: Kind = three_gpp(1504);
