//! Reading a document's members, however its program has wrapped them.

use serde_json::Value;

/// The member at a dotted path, matched in any case. It is null if there is none.
pub(crate) fn member<'a>(root: &'a Value, path: &str) -> &'a Value {
    let step = |value: &'a Value, name: &str| {
        value.as_object()?.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, it)| it)
    };
    path.split('.').try_fold(root, step).unwrap_or(&Value::Null)
}

/// The items of an array, or a lone object as one item.
pub(crate) fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten().chain(Some(value).filter(|it| it.is_object()))
}

/// A plain value, without what MongoDB's tools and Node.js put around it.
pub(crate) fn scalar(value: &Value) -> Option<Value> {
    let Value::Object(object) = value else {
        return (!value.is_array() && !value.is_null()).then(|| value.clone());
    };
    let half = |name| Some(u64::from(member(value, name).as_i64()? as u32));
    if let Some((high, low)) = half("high").zip(half("low")) {
        return Some((high << 32 | low).into());
    }
    let (wrapper, inner) = object.iter().next().filter(|(name, _)| name.starts_with('$'))?;
    let is_number =
        ["number", "long", "int", "double"].iter().any(|it| wrapper.to_lowercase().contains(it));
    let inner = match (inner[0].as_i64(), inner[1].as_i64()) {
        (Some(low), Some(high)) if is_number => {
            ((high as u64) << 32 | u64::from(low as u32)).into()
        }
        _ => scalar(inner.get(0).unwrap_or(inner))?,
    };
    let number = inner.as_str().filter(|_| is_number).and_then(|text| text.parse().ok());
    Some(number.map_or(inner, Value::Number))
}

pub(crate) fn text(value: &Value) -> Option<String> {
    Some(match scalar(value)? {
        Value::String(text) => text,
        other => other.to_string().trim_end_matches(".0").into(),
    })
}

pub(crate) fn number(value: &Value) -> Option<u64> {
    text(value)?.parse().ok()
}
