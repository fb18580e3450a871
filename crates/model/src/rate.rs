//! Bit rates as people write them.

/// Parses a rate, and returns it in bit/s.
pub fn parse_rate(text: &str) -> Result<u64, String> {
    let lower = text.to_ascii_lowercase();
    let bare = lower.trim_end_matches("bit/s").trim_end_matches("bps").trim();
    let units = [('k', 1e3), ('m', 1e6), ('g', 1e9), ('t', 1e12)];
    let with_unit =
        units.iter().find_map(|(unit, factor)| Some((bare.strip_suffix(*unit)?, *factor)));
    let (number, factor) = with_unit.unwrap_or((bare, 1.0));
    match number.trim().parse::<f64>() {
        Ok(number) if number.is_finite() && number >= 0.0 => Ok((number * factor).round() as u64),
        _ => Err("expected bit/s, as in 64000, 500k, 20M or 1.5G".into()),
    }
}
