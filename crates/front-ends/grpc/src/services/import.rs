use std::time::Duration;

use aucd_aka::{Invalid, suci::HomeNetworkKey};
use aucd_api::{
    self as api, import_item, import_request::Step, import_response::Update,
    import_service_server::ImportService,
};
use aucd_centre::{
    Import, ImportOptions, ImportSummary, ImportedSubscriber, Item, Origin, PastEvent,
};
use aucd_store::{Advance, AuditRecord, FailureReport, Location, Node, ResyncRecord, Time};
use prost_types::Timestamp;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Status, Streaming};

use super::{Reply, Services, answer};
use crate::{parse, status::Refusal};

const LARGEST_BATCH: usize = 4096;
const LONGEST_TEXT: usize = 1024;
const LONGEST_SILENCE: Duration = Duration::from_secs(100);

type Steps = Streaming<api::ImportRequest>;
type Updates = mpsc::Sender<Result<api::ImportResponse, Status>>;

#[tonic::async_trait]
impl ImportService for Services {
    type ImportStream = ReceiverStream<Result<api::ImportResponse, Status>>;

    async fn import(&self, request: Request<Steps>) -> Reply<Self::ImportStream> {
        answer(request, |caller, mut steps| async move {
            let Step::Options(api::ImportOptions { replace, skip_invalid, dry_run }) =
                next(&mut steps).await?
            else {
                return Err(Invalid::new("options: they must come first").into());
            };
            let options = ImportOptions { replace, skip_invalid, dry_run };
            let import = self.centre.start_import(&caller.name, options).await?;
            let (updates, stream) = mpsc::channel(4);
            // A task of its own, so that an accepted import goes on if the client is gone.
            tokio::spawn(async move {
                let last = run(import, steps, &updates).await.map(summary).map_err(Status::from);
                let _ = updates.send(last).await;
            });
            Ok(ReceiverStream::new(stream))
        })
        .await
    }
}

async fn run(
    mut import: Import,
    mut steps: Steps,
    updates: &Updates,
) -> Result<ImportSummary, Refusal> {
    loop {
        let items = match next(&mut steps).await? {
            Step::Batch(batch) if batch.items.len() <= LARGEST_BATCH => batch.items,
            Step::Batch(_) => {
                return Err(Invalid::new(format!("items: expected at most {LARGEST_BATCH}")).into());
            }
            Step::Options(_) => return Err(Invalid::new("options: they come once").into()),
            Step::Finish(_) => break,
        };
        let mut parsed = Vec::with_capacity(items.len());
        for api::ImportItem { line, item: it } in items {
            match parse::required("item", it).and_then(item) {
                Ok(item) => parsed.push((line, item)),
                Err(problem) => import.reject(line, problem),
            }
        }
        import.add(parsed).await?;
    }
    let progress = |applied, total| {
        let update = Some(Update::Progress(api::ImportProgress { applied, total }));
        drop(updates.try_send(Ok(api::ImportResponse { update })));
    };
    Ok(import.finish(progress).await?)
}

async fn next(steps: &mut Steps) -> Result<Step, Refusal> {
    let message = tokio::time::timeout(LONGEST_SILENCE, steps.message()).await;
    let message = message.map_err(|_| Status::deadline_exceeded("the import fell silent"))??;
    let ended = || Status::aborted("the stream ended without finish, so nothing was imported");
    Ok(parse::required("step", message.ok_or_else(ended)?.step)?)
}

fn item(item: import_item::Item) -> Result<Item, Invalid> {
    Ok(match item {
        import_item::Item::Subscriber(it) => Item::Subscriber(subscriber(*it)?),
        import_item::Item::Problem(cause) => {
            return Err(Invalid::new(&cause[..cause.floor_char_boundary(LONGEST_TEXT)]));
        }
        import_item::Item::Profile(it) => {
            let (name, profile) = parse::profile(&it)?;
            Item::Profile(name, profile)
        }
        import_item::Item::HomeKey(it) => {
            let (id, scheme, private) = parse::home_key(&it)?;
            Item::HomeKey(
                id.get(),
                HomeNetworkKey::new(scheme, parse::required("private_key", private)?)?,
            )
        }
        import_item::Item::Node(it) => {
            let (kind, name) =
                (parse::choice("kind", it.kind)?, parse::optional_text("name", &it.name)?);
            Item::Node(it.position, Node { kind, name })
        }
        import_item::Item::Retired(it) => {
            let (imsi, sqn_he) = parse::counter(&it)?;
            Item::Retired(imsi, sqn_he)
        }
        import_item::Item::Origin(it) => Item::Origin(Origin {
            export_time: parse::stored_time("export_time", it.export_time)?,
            advances: it.advances.iter().map(advance).collect::<Result<_, _>>()?,
        }),
        import_item::Item::UsedNonce(it) => {
            Item::Nonce(parse::text("imsi", &it.imsi)?, parse::text("rand1", &it.rand1)?)
        }
        import_item::Item::FailureReport(it) => {
            let report = FailureReport {
                imsi: parse::text("imsi", &it.imsi)?,
                cause: parse::optional_choice("cause", it.cause)?,
                access_type: parse::optional_choice("access_type", it.access_type)?,
                reattempt: it.reattempt,
                node_address: parse::optional_text("node_address", &it.node_address)?,
                rand: parse::optional_text("rand", &it.rand)?,
            };
            past(it.time, &it.caller, PastEvent::FailureReport(report))?
        }
        import_item::Item::Resync(it) => {
            let resync = ResyncRecord {
                imsi: parse::text("imsi", &it.imsi)?,
                node: parse::optional_text("node", &it.node)?,
                outcome: parse::choice("outcome", it.outcome)?,
                sqn_before: parse::sqn(it.sqn_before)?,
                sqn_after: parse::sqn(it.sqn_after)?,
            };
            past(it.time, &it.caller, PastEvent::Resync(resync))?
        }
        import_item::Item::AuditRecord(api::AuditRecord {
            time,
            caller,
            action,
            imsi,
            detail,
            ..
        }) => {
            let text = [action.as_str(), &detail].concat();
            if text.len() > LONGEST_TEXT || text.contains(char::is_control) {
                return Err(Invalid::new(format!(
                    "detail: expected one line of at most {LONGEST_TEXT} bytes"
                )));
            }
            let record = AuditRecord { imsi: parse::optional_text("imsi", &imsi)?, action, detail };
            past(time, &caller, PastEvent::Audit(record))?
        }
    })
}

fn advance(it: &api::CounterAdvance) -> Result<Advance, Invalid> {
    let api::CounterAdvance { time, since, steps, delta_ppm } = *it;
    if steps > 1 << 48 || delta_ppm > 500_000 {
        return Err(Invalid::new("expected steps within half of delta").of("advances"));
    }
    Ok(Advance { time: Time(time), since: Time(since), steps, delta_ppm })
}

fn past(time: Option<Timestamp>, caller: &str, event: PastEvent) -> Result<Item, Invalid> {
    Ok(Item::Past(
        parse::required("time", parse::stored_time("time", time)?)?,
        parse::text("caller", caller)?,
        event,
    ))
}

fn subscriber(row: api::ImportedSubscriber) -> Result<ImportedSubscriber, Invalid> {
    let it = parse::required("subscriber", row.subscriber)?;
    let location = |it: &api::Location| {
        let time =
            parse::required("update_time", parse::stored_time("update_time", it.update_time)?)?;
        Ok(Location { node: parse::text("node", &it.node)?, time })
    };
    Ok(ImportedSubscriber {
        imsi: parse::text("imsi", &it.imsi)?,
        keys: parse::keys(&parse::required("keys", row.keys)?, it.algorithm)?,
        edit: parse::first_edit(&it)?,
        sqn_he: parse::sqn(it.sqn_he())?,
        ind_bits: row.ind_bits.map(|bits| parse::small("ind_bits", bits)).transpose()?,
        res_length: row.res_length.map(|octets| parse::small("res_length", octets)).transpose()?,
        imei: parse::optional_text("imei", &it.imei)?,
        flag_time: parse::stored_time("flag_time", it.flag_time)?,
        cs_location: it.cs_location.as_ref().map(location).transpose()?,
        ps_location: it.ps_location.as_ref().map(location).transpose()?,
    })
}

fn summary(it: ImportSummary) -> api::ImportResponse {
    let problems =
        it.problems.into_iter().map(|it| api::ImportProblem { line: it.line, cause: it.cause });
    let summary = api::ImportSummary {
        applied: it.is_applied,
        created: it.created,
        replaced: it.replaced,
        raised: it.raised,
        unchanged: it.unchanged,
        differing: it.differing,
        new_profiles: it.new_profiles.iter().map(ToString::to_string).collect(),
        problem_count: it.problem_count,
        problems: problems.collect(),
    };
    api::ImportResponse { update: Some(Update::Summary(summary)) }
}
