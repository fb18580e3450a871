//! SMF registrations and SDM subscriptions: the rows of the table `notes`. A subscriber's lock
//! covers its records too.

use std::collections::BTreeMap;

use aucd_aka::Imsi;
use aucd_model::{ContextKind, ContextRecord, Time};

use crate::{Notice, Result, Tx, sql::overwriting, sql::params};

impl Tx {
    /// The records of this kind, by subscriber and oldest first.
    pub async fn context_records(
        &mut self,
        imsis: &[Imsi],
        kind: ContextKind,
    ) -> Result<BTreeMap<Imsi, Vec<ContextRecord>>> {
        let sql = format!(
            "SELECT imsi, name, content FROM notes WHERE imsi {} AND kind = $2 ORDER BY time",
            self.dialect().among
        );
        let mut records = BTreeMap::<_, Vec<_>>::new();
        for row in self.read(&sql, params![imsis, <&str>::from(kind)]).await? {
            let record = ContextRecord { name: row.get("name")?, content: row.get("content")? };
            records.entry(row.imsi()?).or_default().push(record);
        }
        Ok(records)
    }

    pub async fn put_context_record(
        &mut self,
        imsi: Imsi,
        kind: ContextKind,
        record: &ContextRecord,
    ) -> Result<()> {
        let values = params![
            imsi,
            <&str>::from(kind),
            record.name.as_str(),
            record.content.as_str(),
            Time::now()
        ];
        let tail = overwriting("imsi, kind, name", "content, time");
        self.insert_rows("notes", "imsi, kind, name, content, time", &tail, values).await
    }

    pub async fn delete_context_record(
        &mut self,
        imsi: Imsi,
        kind: ContextKind,
        name: &str,
    ) -> Result<()> {
        let sql = "DELETE FROM notes WHERE imsi = $1 AND kind = $2 AND name = $3";
        self.write(sql, params![imsi, <&str>::from(kind), name]).await.map(drop)
    }

    /// Announces the change at the commit, if the subscriber has SDM subscriptions.
    pub fn notify_sdm_subscriptions(&mut self, imsi: Imsi) {
        self.changed.push(imsi);
    }

    pub(crate) async fn announce_to_sdm_subscriptions(&mut self) -> Result<()> {
        let changed = std::mem::take(&mut self.changed);
        if !changed.is_empty() {
            for imsi in
                self.context_records(&changed, ContextKind::SdmSubscription).await?.into_keys()
            {
                self.announce(Notice::SdmDataChanged(imsi));
            }
        }
        Ok(())
    }
}
