//! Result codes. The numbers of the base protocol overlap with those of 3GPP.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// A Result-Code (RFC 6733 7.1).
    Base(u32),
    /// An Experimental-Result-Code of 3GPP.
    Experimental(u32),
}

use Verdict::{Base, Experimental};

impl Verdict {
    /// Whether this is a protocol error, whose answer has the E flag (RFC 6733 7.1.3).
    pub fn is_protocol_error(self) -> bool {
        matches!(self, Base(3000..4000))
    }

    /// Whether the request may succeed if it is sent again.
    pub fn is_transient(self) -> bool {
        matches!(self, Base(3002..=3006 | 3010 | 4000..5000 | 5012) | Experimental(4000..5000))
    }
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Base(code) => write!(f, "Result-Code {code}"),
            Experimental(code) => write!(f, "Experimental-Result {code}"),
        }
    }
}

pub const SUCCESS: Verdict = Base(2001);
pub const COMMAND_UNSUPPORTED: Verdict = Base(3001);
pub const APPLICATION_UNSUPPORTED: Verdict = Base(3007);
pub const INVALID_HDR_BITS: Verdict = Base(3008);
pub const UNKNOWN_PEER: Verdict = Base(3010);
pub const AVP_UNSUPPORTED: Verdict = Base(5001);
pub const AUTHORIZATION_REJECTED: Verdict = Base(5003);
pub const INVALID_AVP_VALUE: Verdict = Base(5004);
pub const MISSING_AVP: Verdict = Base(5005);
pub const AVP_OCCURS_TOO_MANY_TIMES: Verdict = Base(5009);
pub const NO_COMMON_APPLICATION: Verdict = Base(5010);
pub const UNSUPPORTED_VERSION: Verdict = Base(5011);
pub const UNABLE_TO_COMPLY: Verdict = Base(5012);
pub const INVALID_AVP_LENGTH: Verdict = Base(5014);
pub const INVALID_MESSAGE_LENGTH: Verdict = Base(5015);
pub const NO_COMMON_SECURITY: Verdict = Base(5017);

// The results of S6a (TS 29.272 7.4).
pub const AUTHENTICATION_DATA_UNAVAILABLE: Verdict = Experimental(4181);
pub const USER_UNKNOWN: Verdict = Experimental(5001);
pub const ROAMING_NOT_ALLOWED: Verdict = Experimental(5004);
pub const UNKNOWN_EPS_SUBSCRIPTION: Verdict = Experimental(5420);
pub const UNKNOWN_SERVING_NODE: Verdict = Experimental(5423);

// The results of Cx (TS 29.229 6.2) and SWx (TS 29.273 10.3).
pub const FIRST_REGISTRATION: Verdict = Experimental(2001);
pub const SUBSEQUENT_REGISTRATION: Verdict = Experimental(2002);
pub const UNREGISTERED_SERVICE: Verdict = Experimental(2003);
pub const SERVER_NAME_NOT_STORED: Verdict = Experimental(2004);
pub const IDENTITIES_DONT_MATCH: Verdict = Experimental(5002);
pub const IDENTITY_NOT_REGISTERED: Verdict = Experimental(5003);
pub const IDENTITY_ALREADY_REGISTERED: Verdict = Experimental(5005);
pub const AUTH_SCHEME_NOT_SUPPORTED: Verdict = Experimental(5006);
pub const ERROR_IN_ASSIGNMENT_TYPE: Verdict = Experimental(5007);
pub const NO_NON_3GPP_SUBSCRIPTION: Verdict = Experimental(5450);
