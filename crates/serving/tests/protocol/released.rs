//! What programs that were written against release 1 can have relied on.

use std::collections::HashSet;

use aucd_api::{ImportItem, Subscriber, UpdateSubscriberRequest};
use aucd_serving::Profile;

#[test]
fn messages_that_hold_a_subscriber_can_be_keys() {
    let key = || (Subscriber::default(), UpdateSubscriberRequest::default(), ImportItem::default());
    assert_eq!(HashSet::from([key(), key()]).len(), 1);
}

#[test]
fn a_profile_s_choices_are_made_by_name_or_by_number() {
    let mut parameters = (*Profile::default()).clone();
    parameters.ind_policy = "cyclic".parse().unwrap();
    parameters.auts_concealment = 3.try_into().unwrap();
    parameters.gsm_derivation = "XOR_2G".parse().unwrap();
    let names = [
        parameters.ind_policy.name(),
        parameters.auts_concealment.name(),
        parameters.gsm_derivation.name(),
    ];
    assert_eq!(names, ["cyclic", "f5-of-mac-s", "xor-2g"]);
}
