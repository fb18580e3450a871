//! The exchange with which a connection opens (RFC 6733 5.3).

use std::net::IpAddr;

use crate::{
    Identity,
    codec::{
        Group, RequestError, Writer, application,
        avp::{self, VENDOR_3GPP},
        result,
    },
    identity::write_application,
};

const NO_INBAND_SECURITY: u32 = 0;

/// Writes the AVPs that follow the origin in a CER or a CEA.
pub fn write_capabilities(address: IpAddr, out: &mut Writer) {
    out.address(avp::HOST_IP_ADDRESS, address);
    out.number(avp::VENDOR_ID, 0);
    out.octets(avp::PRODUCT_NAME, "aucd");
    out.number(avp::SUPPORTED_VENDOR_ID, VENDOR_3GPP);
    // Kamailio looks for applications only inside Vendor-Specific-Application-Id.
    application::SERVED.into_iter().for_each(|application| write_application(application, out));
}

/// Checks a peer's CER or CEA, and returns its identity. Host-IP-Address is not required, since
/// Kamailio often leaves it out.
pub(super) fn read_capabilities(avps: Group) -> Result<Identity, RequestError> {
    let peer = Identity::of_sender(avps)?;
    let mut applications = Vec::new();
    let groups = avps.all(avp::VENDOR_SPECIFIC_APPLICATION_ID).map(|avp| avp.group());
    for group in groups.chain([Ok(avps)]) {
        let group = group?;
        for id in group.all(avp::AUTH_APPLICATION_ID).chain(group.all(avp::ACCT_APPLICATION_ID)) {
            applications.push(id.number()?);
        }
    }
    if !applications.iter().any(|id| *id == application::RELAY || application::SERVED.contains(id))
    {
        return Err(RequestError::new(
            result::NO_COMMON_APPLICATION,
            "no application is in common",
        ));
    }
    let security: Vec<_> = avps.all(avp::INBAND_SECURITY_ID).map(|avp| avp.number()).collect();
    if !security.is_empty() && !security.contains(&Ok(NO_INBAND_SECURITY)) {
        let reason = "aucd has TLS only from the first byte, and not after the capabilities";
        return Err(RequestError::new(result::NO_COMMON_SECURITY, reason));
    }
    Ok(peer)
}
