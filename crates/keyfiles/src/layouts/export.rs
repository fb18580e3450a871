//! aucd's own export: a first line, one `auc.v1.ImportItem` to a line in the JSON form of
//! Protocol Buffers, and a last line that counts them and says where they are from.

use std::io::{self, Write};

use aucd_api::{CounterAdvance, ExportOrigin, ImportItem, import_item::Item};
use prost_reflect::{DescriptorPool, DynamicMessage, MessageDescriptor, SerializeOptions};
use serde_json::{Value, json};

use super::documents;
use crate::{Output, Result, text::Text, unreadable};

const FORMAT: u64 = 1;

pub struct ExportWriter<W> {
    to: W,
    descriptor: MessageDescriptor,
    items: u64,
}

impl<W: Write> ExportWriter<W> {
    pub fn new(mut to: W) -> io::Result<Self> {
        writeln!(to, r#"{{"aucd_export":{FORMAT}}}"#)?;
        Ok(Self { to, descriptor: descriptor()?, items: 0 })
    }

    pub fn write(&mut self, item: Item) -> io::Result<()> {
        let mut message = DynamicMessage::new(self.descriptor.clone());
        message.transcode_from(&ImportItem { line: 0, item: Some(item) })?;
        let options = SerializeOptions::new().use_proto_field_name(true);
        message.serialize_with_options(&mut serde_json::Serializer::new(&mut self.to), &options)?;
        self.items += 1;
        writeln!(self.to)
    }

    /// Writes the last line. The SQN advances are arrays, so that the most that a store can have
    /// fit into one line.
    pub fn finish(mut self, origin: &ExportOrigin) -> io::Result<()> {
        let advance = |it: &CounterAdvance| json!([it.time, it.since, it.steps, it.delta_ppm]);
        let last = json!({
            "items": self.items,
            "time": origin.export_time.map(|time| time.to_string()),
            "advances": origin.advances.iter().map(advance).collect::<Value>(),
        });
        writeln!(self.to, "{last}")?;
        self.to.flush()
    }
}

pub(super) fn recognise(start: &str) -> bool {
    start
        .trim_start()
        .strip_prefix('{')
        .is_some_and(|rest| rest.trim_start().starts_with("\"aucd_export\""))
}

pub(super) fn read(text: Text, output: &mut Output) -> Result<()> {
    output.report.layout = "an aucd export".into();
    output.note("The first import of an export advances every counter in the store.");
    let (descriptor, mut expected) = (descriptor()?, None);
    output.mark(0, Item::Origin(ExportOrigin::default()))?;
    documents::for_each(text, 1, |line, bytes| {
        let message = DynamicMessage::deserialize(
            descriptor.clone(),
            &mut serde_json::Deserializer::from_slice(bytes),
        );
        if let Some(ImportItem { item: Some(item), .. }) =
            message.ok().and_then(|it| it.transcode_to().ok())
        {
            return output.item(line, item);
        }
        // The parser's own message could quote a key.
        let other: Value = serde_json::from_slice(bytes).unwrap_or_default();
        match (other["aucd_export"].as_u64(), other["items"].as_u64()) {
            (Some(FORMAT), _) => {}
            (Some(_), _) => return unreadable("the export was written by a newer version of aucd"),
            (_, Some(items)) => match origin(&other) {
                Some(origin) => {
                    expected = Some(items);
                    output.mark(0, Item::Origin(origin))?;
                }
                None => return unreadable(format!("line {line}: the last line is malformed")),
            },
            _ => output.problem(line, "this is not an auc.v1.ImportItem")?,
        }
        Ok(())
    })?;
    match expected {
        Some(items) if items == output.items => Ok(()),
        Some(items) => unreadable(format!(
            "the last line counts {items} items, but there are {}",
            output.items
        )),
        None => unreadable("the export has no last line: it is cut short"),
    }
}

/// Reads the origin from the last line, which in the exports of release 1 has only the count.
fn origin(last: &Value) -> Option<ExportOrigin> {
    let advances = match last.get("advances") {
        Some(advances) => serde_json::from_value(advances.clone()).ok()?,
        None => Vec::new(),
    };
    let advance =
        |(time, since, steps, delta_ppm)| CounterAdvance { time, since, steps, delta_ppm };
    Some(ExportOrigin {
        export_time: last["time"].as_str().map(str::parse).transpose().ok()?,
        advances: advances.into_iter().map(advance).collect(),
    })
}

fn descriptor() -> io::Result<MessageDescriptor> {
    let pool = DescriptorPool::decode(aucd_api::DESCRIPTORS).map_err(io::Error::other)?;
    pool.get_message_by_name("auc.v1.ImportItem")
        .ok_or_else(|| io::Error::other("the API has no ImportItem"))
}
