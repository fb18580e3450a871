//! Nudm_SubscriberDataManagement (TS 29.503 5.2).

use std::hash::{DefaultHasher, Hash, Hasher};

use aucd_model::{ContextKind, ContextRecord, Slice, Subscription};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::{
    call::{Call, Reply, Result},
    data, new_id,
    problem::Problem,
    uecm,
};

#[derive(Deserialize)]
struct Snssai {
    sst: u8,
    sd: Option<String>,
}

async fn subscription(call: &Call<'_>) -> Result<Subscription> {
    let (serving, imsi) = call.admit(None).await?;
    Ok(call.centre.registration().packet_subscription(&serving, imsi).await?)
}

/// The data set with this name in a path.
fn data_set(name: &str, subscription: &Subscription) -> Option<Value> {
    match name {
        "nssai" => Some(data::nssai(subscription)),
        "am-data" => Some(data::access_and_mobility(subscription)),
        "smf-select-data" => Some(data::smf_selection(subscription)),
        "sm-data" => Some(data::session_management(subscription, None, None).into()),
        _ => None,
    }
}

pub(crate) async fn get_one(call: &Call<'_>) -> Result<Reply> {
    let subscription = subscription(call).await?;
    let found = match call.route.name.as_str() {
        "sm-data" => session_management(call, &subscription)?,
        name => data_set(name, &subscription),
    };
    let missing =
        || Problem::not_found("DATA_NOT_FOUND", "the subscriber has no such slice or DNN");
    found.map(Reply::ok).ok_or_else(missing)
}

/// The session management data that the query's filters select. They matter, because an SMF reads
/// only the first element.
fn session_management(call: &Call, subscription: &Subscription) -> Result<Option<Value>> {
    let wrong = |why: &dyn std::fmt::Display| Problem::incorrect("single-nssai", why);
    let asked = call.parameter("single-nssai").map(|text| serde_json::from_str::<Snssai>(&text));
    let asked = asked.transpose().map_err(|why| wrong(&why))?;
    let slice = asked.as_ref().map(|it| Slice::new(it.sst, it.sd.as_deref().unwrap_or_default()));
    let slice = slice.transpose().map_err(|why| wrong(&why))?;
    let mut elements =
        data::session_management(subscription, slice, call.parameter("dnn").as_deref());
    // OAI compares the SD as text, and gives ffffff for none.
    if let Some((first, sd)) =
        elements.first_mut().zip(asked.and_then(|it| it.sd).filter(|sd| !sd.is_empty()))
    {
        first["singleNssai"]["sd"] = sd.into();
    }
    Ok((!elements.is_empty()).then(|| elements.into()))
}

pub(crate) async fn get_sets(call: &Call<'_>) -> Result<Reply> {
    let names = call.parameter("dataset-names");
    let names = names.ok_or_else(|| Problem::incorrect("dataset-names", "it is required"))?;
    let has = |wanted| names.split(',').any(|name| name == wanted);
    let subscription = subscription(call).await?;
    let mut sets = Map::new();
    if has("AM") {
        sets.insert("amData".into(), data::access_and_mobility(&subscription));
    }
    if has("SMF_SEL") {
        sets.insert("smfSelData".into(), data::smf_selection(&subscription));
    }
    if has("SM") {
        sets.extend(session_management(call, &subscription)?.map(|data| ("smData".into(), data)));
    }
    if has("UEC_SMF") {
        sets.insert("uecSmfData".into(), context_in_smf(call).await?);
    }
    Ok(Reply::ok(Value::Object(sets)))
}

pub(crate) async fn get_sessions(call: &Call<'_>) -> Result<Reply> {
    context_in_smf(call).await.map(Reply::ok)
}

async fn context_in_smf(call: &Call<'_>) -> Result<Value> {
    let session = |(id, registration): (String, Value)| {
        let member = |name: &str| Some((name.to_owned(), registration.get(name)?.clone()));
        let members: Option<Map<_, _>> =
            ["dnn", "smfInstanceId", "plmnId"].into_iter().map(member).collect();
        Some((id, members?.into()))
    };
    let sessions: Map<_, _> = uecm::sessions(call).await?.into_iter().filter_map(session).collect();
    Ok(if sessions.is_empty() { json!({}) } else { json!({"pduSessions": sessions}) })
}

/// A request to be notified of changes. free5GC gives neither the callback nor the resources, and
/// then gets no notification.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct SdmSubscription {
    nf_instance_id: String,
    #[serde(default)]
    pub(crate) callback_reference: String,
    #[serde(default)]
    monitored_resource_uris: Vec<String>,
    #[serde(default)]
    unique_subscription: bool,
}

pub(crate) async fn subscribe(call: &Call<'_>) -> Result<Reply> {
    let given: SdmSubscription = call.read()?;
    let mut echo = call.object()?;
    let id = if given.unique_subscription {
        // The id is a hash, so that a repeated subscription replaces the earlier one.
        let mut hasher = DefaultHasher::new();
        (&given.nf_instance_id, &given.monitored_resource_uris).hash(&mut hasher);
        ["dnn", "singleNssai"].map(|member| echo[member].to_string()).hash(&mut hasher);
        format!("{:016x}", hasher.finish())
    } else {
        new_id()
    };
    let (serving, imsi) = call.admit(None).await?;
    let record = ContextRecord { name: id.clone(), content: echo.to_string() };
    call.centre
        .registration()
        .put_context_record(&serving, imsi, ContextKind::SdmSubscription, record)
        .await?;
    echo["subscriptionId"] = id.as_str().into();
    echo["callbackReference"] = given.callback_reference.into();
    if given.monitored_resource_uris.is_empty() {
        echo["monitoredResourceUris"] = json!([format!("imsi-{imsi}")]);
    }
    Ok(Reply::created(format!("/{id}"), echo))
}

pub(crate) async fn unsubscribe(call: &Call<'_>) -> Result<Reply> {
    let (serving, imsi) = call.admit(None).await?;
    let existed = call
        .centre
        .registration()
        .delete_context_record(&serving, imsi, ContextKind::SdmSubscription, &call.route.name)
        .await?;
    let missing = || Problem::not_found("SUBSCRIPTION_NOT_FOUND", "there is no such subscription");
    existed.then_some(Reply::NO_CONTENT).ok_or_else(missing)
}

impl SdmSubscription {
    /// A notification that replaces each member of the monitored resources, under the URIs that the
    /// SDM subscription gave them.
    pub(crate) fn notification(&self, subscription: &Subscription) -> Option<Value> {
        let change =
            |path: String, value| json!({"op": "REPLACE", "path": path, "newValue": value});
        let item = |resource: &String| {
            let changes: Vec<_> =
                match data_set(resource.split('?').next()?.rsplit('/').next()?, subscription)? {
                    Value::Object(members) => members
                        .into_iter()
                        .map(|(name, value)| change(format!("/{name}"), value))
                        .collect(),
                    whole => vec![change(String::new(), whole)],
                };
            Some(json!({"resourceId": resource, "changes": changes}))
        };
        let items: Vec<_> = self.monitored_resource_uris.iter().filter_map(item).take(8).collect();
        (!items.is_empty() && !self.callback_reference.is_empty())
            .then(|| json!({"notifyItems": items}))
    }
}
