use aucd_aka::{Capture, Imsi, Invalid};
use aucd_api::{
    diagnose_subscriber_request as diagnose, subscriber_service_server::SubscriberService, *,
};
use aucd_centre::Changed;
use aucd_model::{Edit, SubscriberFilter};
use tonic::Request;

use super::{Reply, Services, answer, page};
use crate::{
    encode,
    parse::{self, Mask},
};

const MAX_BATCH_IMSIS: usize = 1000;

#[tonic::async_trait]
impl SubscriberService for Services {
    async fn create_subscriber(
        &self,
        request: Request<CreateSubscriberRequest>,
    ) -> Reply<CreateSubscriberResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let given = parse::required("subscriber", request.subscriber)?;
            let imsi = parse::text("imsi", &given.imsi)?;
            let keys = parse::keys(&parse::required("keys", request.keys)?, given.algorithm)?;
            let edit = parse::creation_edit(&given)?;
            let sqn_he = given.sqn_he.map(parse::sqn).transpose()?;
            let administering = self.centre.provisioning().administering(&administrator);
            let Changed { subscriber, warnings } =
                administering.create_subscriber(imsi, keys, &edit, sqn_he).await?;
            Ok(CreateSubscriberResponse {
                subscriber: Some(encode::subscriber(&subscriber)),
                warnings,
            })
        })
        .await
    }

    async fn get_subscriber(
        &self,
        request: Request<GetSubscriberRequest>,
    ) -> Reply<GetSubscriberResponse> {
        answer(request, |caller, request| async move {
            let reader = caller.read()?;
            let imsi = parse::text("imsi", &request.imsi)?;
            let subscriber = self.centre.provisioning().reading(&reader).subscriber(imsi).await?;
            Ok(GetSubscriberResponse { subscriber: Some(encode::subscriber(&subscriber)) })
        })
        .await
    }

    async fn list_subscribers(
        &self,
        request: Request<ListSubscribersRequest>,
    ) -> Reply<ListSubscribersResponse> {
        answer(request, |caller, request| async move {
            let reader = caller.read()?;
            let filter = SubscriberFilter {
                keys: Imsi::key_range(&request.imsi_prefix).map_err(|why| why.of("imsi_prefix"))?,
                after: after(&request.page_token)?,
                flagged_only: request.flagged_only,
            };
            let size = parse::page_size(request.page_size);
            let mut listed =
                self.centre.provisioning().reading(&reader).subscribers(&filter, size + 1).await?;
            let next_page_token = page(&mut listed, size, |last| last.imsi.to_string());
            let subscribers = listed.iter().map(encode::subscriber).collect();
            Ok(ListSubscribersResponse { subscribers, next_page_token })
        })
        .await
    }

    async fn find_subscribers(
        &self,
        request: Request<FindSubscribersRequest>,
    ) -> Reply<FindSubscribersResponse> {
        answer(request, |caller, request| async move {
            let reader = caller.read()?;
            let after = after(&request.page_token)?;
            let size = parse::page_size(request.page_size);
            let found = self
                .centre
                .provisioning()
                .reading(&reader)
                .find(&request.text, after, size)
                .await?;
            let subscribers = found.subscribers.iter().map(encode::subscriber).collect();
            Ok(FindSubscribersResponse { subscribers, next_page_token: encode::text(found.next) })
        })
        .await
    }

    async fn update_subscriber(
        &self,
        request: Request<UpdateSubscriberRequest>,
    ) -> Reply<UpdateSubscriberResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let administering = self.centre.provisioning().administering(&administrator);
            let given = parse::required("subscriber", request.subscriber)?;
            let imsi = parse::text("imsi", &given.imsi)?;
            let mask = Mask::new(request.update_mask.as_ref(), parse::SUBSCRIBER_FIELDS)?;
            let algorithm = if mask.covers("algorithm", true) { given.algorithm } else { 0 };
            let keys = request.keys.map(|keys| parse::keys(&keys, algorithm)).transpose()?;
            // Sending back what GetSubscriber gave is no attempt to change anything.
            let current = encode::subscriber(&administering.subscriber(imsi).await?);
            if keys.is_none() && ![0, current.algorithm].contains(&algorithm) {
                return Err(Invalid::new("it changes only together with the keys")
                    .of("algorithm")
                    .into());
            }
            if request.update_mask.as_ref().is_none_or(|mask| mask.paths.is_empty()) {
                check_left_to_other_rpcs(&given, &current)?;
            }
            let edit = parse::edit(&given, mask)?;
            let Changed { subscriber, warnings } =
                administering.update_subscriber(imsi, keys, &edit).await?;
            Ok(UpdateSubscriberResponse {
                subscriber: Some(encode::subscriber(&subscriber)),
                warnings,
            })
        })
        .await
    }

    async fn delete_subscriber(
        &self,
        request: Request<DeleteSubscriberRequest>,
    ) -> Reply<DeleteSubscriberResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let imsi = parse::text("imsi", &request.imsi)?;
            self.centre
                .provisioning()
                .administering(&administrator)
                .delete_subscribers(&[imsi], true)
                .await?;
            Ok(DeleteSubscriberResponse {})
        })
        .await
    }

    async fn batch_delete_subscribers(
        &self,
        request: Request<BatchDeleteSubscribersRequest>,
    ) -> Reply<BatchDeleteSubscribersResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            if request.imsis.len() > MAX_BATCH_IMSIS {
                return Err(Invalid::new(format!("expected at most {MAX_BATCH_IMSIS}"))
                    .of("imsis")
                    .into());
            }
            let imsis = request.imsis.iter().map(|digits| parse::text("imsis", digits));
            let imsis = imsis.collect::<Result<Vec<_>, _>>()?;
            let sends_cancellations = !request.without_cancellation;
            self.centre
                .provisioning()
                .administering(&administrator)
                .delete_subscribers(&imsis, sends_cancellations)
                .await?;
            Ok(BatchDeleteSubscribersResponse {})
        })
        .await
    }

    async fn bar_subscriber(
        &self,
        request: Request<BarSubscriberRequest>,
    ) -> Reply<BarSubscriberResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let imsi = parse::text("imsi", &request.imsi)?;
            let changed = self
                .centre
                .provisioning()
                .administering(&administrator)
                .update_subscriber(imsi, None, &barring(true))
                .await?;
            Ok(BarSubscriberResponse { subscriber: Some(encode::subscriber(&changed.subscriber)) })
        })
        .await
    }

    async fn unbar_subscriber(
        &self,
        request: Request<UnbarSubscriberRequest>,
    ) -> Reply<UnbarSubscriberResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let imsi = parse::text("imsi", &request.imsi)?;
            let changed = self
                .centre
                .provisioning()
                .administering(&administrator)
                .update_subscriber(imsi, None, &barring(false))
                .await?;
            Ok(UnbarSubscriberResponse {
                subscriber: Some(encode::subscriber(&changed.subscriber)),
            })
        })
        .await
    }

    async fn unflag_subscriber(
        &self,
        request: Request<UnflagSubscriberRequest>,
    ) -> Reply<UnflagSubscriberResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let imsi = parse::text("imsi", &request.imsi)?;
            let changed =
                self.centre.provisioning().administering(&administrator).unflag(imsi).await?;
            Ok(UnflagSubscriberResponse {
                subscriber: Some(encode::subscriber(&changed.subscriber)),
            })
        })
        .await
    }

    async fn set_sqn(&self, request: Request<SetSqnRequest>) -> Reply<SetSqnResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let (imsi, sqn_he) = parse::counter(&request)?;
            let changed = self
                .centre
                .provisioning()
                .administering(&administrator)
                .set_sqn(imsi, sqn_he)
                .await?;
            Ok(SetSqnResponse { subscriber: Some(encode::subscriber(&changed.subscriber)) })
        })
        .await
    }

    async fn diagnose_subscriber(
        &self,
        request: Request<DiagnoseSubscriberRequest>,
    ) -> Reply<DiagnoseSubscriberResponse> {
        answer(request, |caller, request| async move {
            let administrator = caller.administer()?;
            let imsi = parse::text("imsi", &request.imsi)?;
            let rand = parse::text("rand", &request.rand)?;
            let capture = match parse::required("one of autn, res and auts", request.capture)? {
                diagnose::Capture::Autn(hex) => Capture::Autn(parse::text("autn", &hex)?),
                diagnose::Capture::Res(hex) => Capture::Res(parse::text("res", &hex)?),
                diagnose::Capture::Auts(hex) => Capture::Auts(parse::text("auts", &hex)?),
            };
            let finding = self
                .centre
                .provisioning()
                .administering(&administrator)
                .diagnose(imsi, &rand, &capture)
                .await?;
            Ok(DiagnoseSubscriberResponse {
                verdict: finding.diagnosis.verdict as i32,
                explanation: finding.explanation,
                sqn: finding.diagnosis.sqn.map(|sqn| sqn.get()),
                amf: encode::text(finding.diagnosis.amf),
                sqn_he: finding.sqn_he.get(),
                counter_lead: finding.counter_lead,
            })
        })
        .await
    }
}

/// Refuses a change to a field that has an RPC of its own. An update with no mask would otherwise
/// ignore it in silence.
fn check_left_to_other_rpcs(given: &Subscriber, current: &Subscriber) -> Result<(), Invalid> {
    if given.barred && !current.barred {
        return Err(Invalid::new("BarSubscriber sets it").of("barred"));
    }
    if ![None, current.sqn_he].contains(&given.sqn_he) {
        return Err(
            Invalid::new("SetSqn sets it; leave it out, or give an update_mask").of("sqn_he")
        );
    }
    Ok(())
}

fn barring(barred: bool) -> Edit {
    Edit { barred: Some(barred), ..Edit::default() }
}

/// Parses a page token, which is the last IMSI of the page before.
fn after(token: &str) -> Result<Option<Imsi>, Invalid> {
    parse::optional_text("page_token", token).map_err(|_| parse::bad_page_token())
}
