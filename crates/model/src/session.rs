//! What a subscriber's plan and its own settings together allow on each APN.

use std::net::IpAddr;

use crate::{Ambr, Apn, ApnSettings, Subscription};

pub struct Session<'a> {
    pub apn: &'a Apn,
    /// The APN's settings. An APN that the plan does not list gets those of the plan's default APN.
    pub settings: &'a ApnSettings,
    pub ambr: Ambr,
    /// The static IP addresses, at most one of each family.
    pub addresses: Vec<IpAddr>,
}

impl Subscription {
    /// The sessions that the subscriber may open: at least one and at most [`Apn::MOST`]. The first
    /// is the default, which is the plan's default APN if the subscriber has that.
    pub fn sessions(&self) -> Vec<Session<'_>> {
        let own = &self.details.apns;
        let has_all = own.is_empty() || own.iter().any(Apn::is_wildcard);
        let planned = self.plan.apns.iter().map(|settings| &settings.name).filter(|_| has_all);
        let default = Some(&self.plan.default_apn().name)
            .filter(|default| has_all || own.iter().any(|apn| apn.matches(default)));
        let mut apns: Vec<&Apn> = Vec::new();
        for apn in default.into_iter().chain(own).chain(planned) {
            if !apn.is_wildcard() && !apns.iter().any(|earlier| earlier.matches(apn)) {
                apns.push(apn);
            }
        }
        apns.into_iter().take(Apn::MOST).map(|apn| self.session(apn)).collect()
    }

    fn session<'a>(&'a self, apn: &'a Apn) -> Session<'a> {
        let listed = self.plan.apns.iter().find(|settings| settings.name.matches(apn));
        let settings = listed.unwrap_or(self.plan.default_apn());
        let static_address =
            self.details.addresses.iter().filter(|static_address| static_address.apn.matches(apn));
        Session {
            apn,
            settings,
            ambr: Ambr {
                uplink: settings.uplink.unwrap_or(self.plan.total.uplink),
                downlink: settings.downlink.unwrap_or(self.plan.total.downlink),
            },
            addresses: static_address.map(|static_address| static_address.address).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Details;

    fn sessions(apns: &str) -> String {
        let apns = Apn::parse_list(apns.split_terminator(',')).unwrap();
        let subscription = Subscription {
            imsi: "001010".parse().unwrap(),
            plan: Default::default(),
            details: Details { apns, ..Details::default() },
            locations: Default::default(),
        };
        let sessions = subscription.sessions();
        let shown: Vec<_> =
            sessions.iter().map(|it| format!("{} {}", it.apn, it.settings.qci)).collect();
        shown.join(", ")
    }

    #[test]
    fn a_subscribers_own_apns_narrow_or_extend_its_plan() {
        assert_eq!(sessions(""), "internet 9, ims 5");
        assert_eq!(sessions("lab,*"), "internet 9, lab 9, ims 5");
        assert_eq!(sessions("lab,IMS"), "lab 9, IMS 5");
        assert_eq!(sessions("ims,Internet"), "internet 9, ims 5");
    }
}
