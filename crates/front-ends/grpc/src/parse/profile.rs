use aucd_aka::{Invalid, MilenageConstants, Parameters, Profile, Secret};
use aucd_api as api;
use aucd_model::ProfileName;

use super::{Mask, Result, optional_choice, text, to_u8};

pub(crate) const PROFILE_FIELDS: &[&str] = &[
    "ind_bits",
    "delta",
    "ind_policy",
    "res_length",
    "conceal_sqn",
    "auts_concealment",
    "gsm_derivation",
    "milenage_r",
    "milenage_c",
    "tuak_iterations",
    "temporary_key_uses",
    "temporary_key_seconds",
];

/// A whole profile, with defaults for what is not set.
pub fn profile(given: &api::Profile) -> Result<(ProfileName, Profile)> {
    let mut parameters = Parameters::default();
    change_profile(given, Mask::default(), &mut parameters)?;
    Ok((text("name", &given.name)?, parameters.try_into()?))
}

pub(crate) fn change_profile(given: &api::Profile, mask: Mask, to: &mut Parameters) -> Result<()> {
    fn five<T>(field: &str, values: impl Iterator<Item = Result<T>>) -> Result<Option<[T; 5]>> {
        let values = values.collect::<Result<Vec<_>>>()?;
        let wrong = |_| Invalid::new("expected five values").of(field);
        (!values.is_empty()).then(|| values.try_into().map_err(wrong)).transpose()
    }
    let byte = |field, number: Option<u32>| number.map(|it| to_u8(field, it)).transpose();
    let block =
        |hex: &String| Ok(u128::from_be_bytes(*text::<Secret<16>>("milenage_c", hex)?.expose()));
    let defaults = Parameters::default();
    let MilenageConstants { r, c } = &mut to.milenage;

    let rotations = five("milenage_r", given.milenage_r.iter().map(|r| to_u8("milenage_r", *r)))?;
    mask.set("milenage_r", rotations, defaults.milenage.r, r);
    mask.set(
        "milenage_c",
        five("milenage_c", given.milenage_c.iter().map(block))?,
        defaults.milenage.c,
        c,
    );
    mask.set("ind_bits", byte("ind_bits", given.ind_bits)?, defaults.ind_bits, &mut to.ind_bits);
    mask.set("delta", given.delta, defaults.delta, &mut to.delta);
    let policy = optional_choice("ind_policy", given.ind_policy)?;
    mask.set("ind_policy", policy, defaults.ind_policy, &mut to.ind_policy);
    let length = byte("res_length", given.res_length)?.map(|it| (it != 0).then_some(it));
    mask.set("res_length", length, defaults.res_length, &mut to.res_length);
    mask.set("conceal_sqn", given.conceal_sqn, defaults.conceal_sqn, &mut to.conceal_sqn);
    let concealment = optional_choice("auts_concealment", given.auts_concealment)?;
    mask.set("auts_concealment", concealment, defaults.auts_concealment, &mut to.auts_concealment);
    let derivation = optional_choice("gsm_derivation", given.gsm_derivation)?;
    mask.set("gsm_derivation", derivation, defaults.gsm_derivation, &mut to.gsm_derivation);
    let iterations = byte("tuak_iterations", given.tuak_iterations)?;
    mask.set("tuak_iterations", iterations, defaults.tuak_iterations, &mut to.tuak_iterations);
    let uses = &mut to.temporary_key_uses;
    let seconds = &mut to.temporary_key_seconds;
    mask.set("temporary_key_uses", given.temporary_key_uses, defaults.temporary_key_uses, uses);
    mask.set(
        "temporary_key_seconds",
        given.temporary_key_seconds,
        defaults.temporary_key_seconds,
        seconds,
    );
    Ok(())
}
