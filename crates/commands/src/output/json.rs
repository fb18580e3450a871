//! Messages as JSON for operators. It differs from the JSON form of Protocol Buffers where that
//! would get in their way: bytes are hex, numbers are numbers, an enum is its short name in lower
//! case, and every field is there, as null if it is not set.

use std::sync::LazyLock;

use anyhow::{Context, Result};
use prost_reflect::{
    DescriptorPool, DynamicMessage, EnumDescriptor, FieldDescriptor, ReflectMessage, Value as Field,
};
use prost_types::Timestamp;
use serde_json::Value;

static API: LazyLock<Option<DescriptorPool>> =
    LazyLock::new(|| DescriptorPool::decode(aucd_api::DESCRIPTORS).ok());

pub fn to_json<M: prost::Name>(message: &M) -> Result<Value> {
    let descriptor = API.as_ref().and_then(|api| api.get_message_by_name(&M::full_name()));
    let mut dynamic = DynamicMessage::new(descriptor.context("the message is not of the API")?);
    dynamic.transcode_from(message)?;
    Ok(object(&dynamic))
}

fn object(message: &DynamicMessage) -> Value {
    if message.descriptor().full_name() == "google.protobuf.Timestamp" {
        return message.transcode_to::<Timestamp>().ok().map(|time| time.to_string()).into();
    }
    let entry = |field: FieldDescriptor| {
        let is_absent = field.supports_presence() && !message.has_field(&field);
        let value = if is_absent { Value::Null } else { value(&message.get_field(&field), &field) };
        (field.name().to_owned(), value)
    };
    message.descriptor().fields().map(entry).collect()
}

fn value(it: &Field, field: &FieldDescriptor) -> Value {
    match it {
        Field::Bool(it) => (*it).into(),
        Field::I32(it) => (*it).into(),
        Field::I64(it) => (*it).into(),
        Field::U32(it) => (*it).into(),
        Field::U64(it) => (*it).into(),
        Field::String(it) => it.as_str().into(),
        Field::Bytes(it) => hex::encode(it).into(),
        Field::EnumNumber(it) => field.kind().as_enum().map_or(Value::Null, |of| name(of, *it)),
        Field::Message(it) => object(it),
        Field::List(items) => items.iter().map(|item| value(item, field)).collect(),
        // The API has no floats and no maps.
        Field::F32(_) | Field::F64(_) | Field::Map(_) => Value::Null,
    }
}

/// `RESYNC_OUTCOME_RESET` is "reset".
fn name(of: &EnumDescriptor, number: i32) -> Value {
    let prefix = of.default_value().name().trim_end_matches("UNSPECIFIED").len();
    match of.get_value(number) {
        Some(_) if number == 0 => Value::Null,
        Some(it) => it.name()[prefix..].to_lowercase().into(),
        None => number.into(),
    }
}
