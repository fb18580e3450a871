//! A subscriber's IMS identities, which follow from its IMSI and MSISDN (TS 23.003 clause 13).

use aucd_aka::Imsi;
use aucd_model::{Domain, Error, Subscription};

use crate::{
    Name,
    codec::{RequestError, avp, result},
    session::{Call, Failure},
};

pub(super) struct User {
    pub(super) subscription: Subscription,
    /// The domain of the identities made from the IMSI. A phone with no ISIM derives it, whatever
    /// the settings say.
    own_domain: String,
    /// The domain of the identities made from the MSISDN.
    domain: String,
}

/// The parts of a public identity that say whose it is.
struct PublicIdentity<'a> {
    user: &'a str,
    is_number: bool,
    domain: Option<&'a str>,
}

impl<'a> PublicIdentity<'a> {
    fn parse(uri: &'a str) -> Option<Self> {
        let (scheme, rest) = uri.split_once(':')?;
        let bare = |part: &'a str| part.split([';', '?', ':']).next().unwrap_or_default();
        let (user, domain) = match scheme.to_ascii_lowercase().as_str() {
            "tel" => (bare(rest), None),
            "sip" | "sips" => {
                rest.split_once('@').map(|(user, host)| (bare(user), Some(bare(host))))?
            }
            _ => return None,
        };
        let is_number = domain.is_none() || user.starts_with('+');
        Some(Self { user: user.trim_start_matches('+'), is_number, domain })
    }
}

/// The configured domain, and those of TS 23.003 13.2 for both lengths of MNC, since an IMSI does
/// not say which it has.
fn domains(imsi: Imsi, set: Option<&Name>) -> Vec<String> {
    let digits = imsi.to_string();
    let derived = [5, 6]
        .map(|end| format!("ims.mnc{:0>3}.mcc{}.3gppnetwork.org", &digits[3..end], &digits[..3]));
    set.map(Name::to_lowercase).into_iter().chain(derived).collect()
}

impl User {
    /// Finds the user by the private identity if the request has one, and otherwise by the public
    /// one.
    pub(super) async fn of(call: &Call<'_>) -> Result<Self, Failure> {
        let unknown = || RequestError::new(result::USER_UNKNOWN, "no subscriber has this identity");
        let private = call.avps.optional(avp::USER_NAME)?.map(|avp| avp.text()).transpose()?;
        let private = private.map(|name| name.split_once('@').ok_or_else(unknown)).transpose()?;
        let public =
            call.avps.all(avp::PUBLIC_IDENTITY).next().map(|avp| avp.text()).transpose()?;
        let public =
            public.map(|uri| PublicIdentity::parse(uri).ok_or_else(unknown)).transpose()?;
        let (user, is_number, domain) = match (private, &public) {
            (Some((user, domain)), _) => (user, false, Some(domain)),
            (None, Some(public)) => (public.user, public.is_number, public.domain),
            (None, None) => return Err(RequestError::missing(avp::PUBLIC_IDENTITY, &[0; 4]).into()),
        };
        let Call { centre, serving, ims_domain, .. } = call;
        let subscription = match is_number {
            true => {
                centre
                    .registration()
                    .subscription_with(serving, user.parse().map_err(|_| unknown())?)
                    .await?
            }
            false => {
                centre
                    .registration()
                    .subscription(serving, user.parse().map_err(|_| unknown())?)
                    .await?
            }
        };

        let domains = domains(subscription.imsi, *ims_domain);
        let known = |domain: Option<&str>| {
            domains.iter().find(|it| domain.is_none_or(|given| it.eq_ignore_ascii_case(given)))
        };
        let own_domain = known(domain).ok_or_else(unknown)?.clone();
        if let Some(PublicIdentity { user, is_number, domain }) = public {
            let own = match is_number {
                true => subscription.details.msisdn.as_ref().map(ToString::to_string),
                false => Some(subscription.imsi.to_string()),
            };
            if own.as_deref() != Some(user) || known(domain).is_none() {
                let reason = "the public identity is not this subscriber's";
                return Err(RequestError::new(result::IDENTITIES_DONT_MATCH, reason).into());
            }
        }
        let domain = ims_domain.map_or_else(|| own_domain.clone(), Name::to_lowercase);
        Ok(Self { subscription, own_domain, domain })
    }

    pub(super) fn check_admitted(&self, call: &Call) -> Result<(), Error> {
        let Subscription { imsi, plan, details, .. } = &self.subscription;
        let mut admitted = details.admit(*imsi, Domain::Ps);
        if admitted.is_ok() && !plan.ims_allowed {
            admitted = Err(Error::Denied(format!("subscriber {imsi} is not allowed in IMS")));
        }
        call.centre.monitoring().record_refusal(&call.serving, *imsi, admitted)
    }

    pub(super) fn private_identity(&self) -> String {
        format!("{}@{}", self.subscription.imsi, self.own_domain)
    }

    /// The public identities, the default first, each with whether it is barred. The one made from
    /// the IMSI is only for registering (TS 23.003 13.4B), unless there is no other.
    pub(super) fn public_identities(&self) -> Vec<(String, bool)> {
        let msisdn = &self.subscription.details.msisdn;
        let of_number = msisdn
            .iter()
            .flat_map(|it| [format!("sip:+{it}@{}", self.domain), format!("tel:+{it}")]);
        let temporary = (format!("sip:{}", self.private_identity()), msisdn.is_some());
        of_number.map(|uri| (uri, false)).chain([temporary]).collect()
    }
}
