use std::time::Duration;

use aucd_aka::Invalid;
use aucd_api::{
    self as api, import_request::Step, import_response::Update,
    import_service_server::ImportService,
};
use aucd_centre::Import;
use aucd_model::{ImportOptions, ImportSummary, Problem};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Status, Streaming};

use super::{Reply, Services, answer};
use crate::{parse, status::RpcError};

const MAX_BATCH_ITEMS: usize = 4096;
const IDLE_TIMEOUT: Duration = Duration::from_secs(100);

type Steps = Streaming<api::ImportRequest>;
type Updates = mpsc::Sender<Result<api::ImportResponse, Status>>;

#[tonic::async_trait]
impl ImportService for Services {
    type ImportStream = ReceiverStream<Result<api::ImportResponse, Status>>;

    async fn import(&self, request: Request<Steps>) -> Reply<Self::ImportStream> {
        answer(request, |caller, mut steps| async move {
            let administrator = caller.administer()?;
            let Step::Options(api::ImportOptions { replace, skip_invalid, dry_run }) =
                next(&mut steps).await?
            else {
                return Err(Invalid::new("they must come first").of("options").into());
            };
            let options = ImportOptions { replace, skip_invalid, dry_run };
            let import = self.centre.provisioning().start_import(&administrator, options).await?;
            let (updates, stream) = mpsc::channel(4);
            // The import runs in a task of its own, so that once accepted it goes on if the client
            // is gone.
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
) -> Result<ImportSummary, RpcError> {
    loop {
        let items = match next(&mut steps).await? {
            Step::Batch(batch) if batch.items.len() <= MAX_BATCH_ITEMS => batch.items,
            Step::Batch(_) => {
                return Err(Invalid::new(format!("expected at most {MAX_BATCH_ITEMS}"))
                    .of("items")
                    .into());
            }
            Step::Options(_) => return Err(Invalid::new("they come once").of("options").into()),
            Step::Finish(_) => break,
        };
        let mut parsed = Vec::with_capacity(items.len());
        for api::ImportItem { line, item } in items {
            match parse::required("item", item).and_then(parse::item) {
                Ok(item) => parsed.push((line, item)),
                Err(problem) => import.reject(line, problem.into()),
            }
        }
        import.add(parsed).await?;
    }
    let progress = |applied, total| {
        let update = Some(Update::Progress(api::ImportProgress { applied, total }));
        drop(updates.try_send(Ok(api::ImportResponse { update })));
    };
    Ok(import.finish(&progress).await?)
}

async fn next(steps: &mut Steps) -> Result<Step, RpcError> {
    let message = tokio::time::timeout(IDLE_TIMEOUT, steps.message()).await;
    let message = message.map_err(|_| Status::deadline_exceeded("the import fell silent"))??;
    let ended = || Status::aborted("the stream ended without finish, so nothing was imported");
    Ok(parse::required("step", message.ok_or_else(ended)?.step)?)
}

fn summary(summary: ImportSummary) -> api::ImportResponse {
    let problem =
        |Problem { line, cause, needs_replace }| api::ImportProblem { line, cause, needs_replace };
    let summary = api::ImportSummary {
        applied: summary.is_applied,
        created: summary.created,
        replaced: summary.replaced,
        raised: summary.raised,
        unchanged: summary.unchanged,
        differing: summary.differing,
        new_plans: summary
            .new_plans
            .iter()
            .map(|(name, plan)| crate::encode::plan(name, plan, 0))
            .collect(),
        new_profiles: summary.new_profiles.iter().map(ToString::to_string).collect(),
        problem_count: summary.problem_count,
        problems: summary.problems.into_iter().map(problem).collect(),
        shared_msisdns: summary.shared_msisdns,
    };
    api::ImportResponse { update: Some(Update::Summary(summary)) }
}
