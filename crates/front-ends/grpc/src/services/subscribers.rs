use aucd_aka::{Capture, Imsi, Invalid};
use aucd_api::{
    diagnose_subscriber_request as diagnose, subscriber_service_server::SubscriberService, *,
};
use aucd_centre::Edit;
use aucd_store::SubscriberFilter;
use tonic::Request;

use super::{Reply, Services, answer, page};
use crate::{
    caller::Caller,
    encode,
    parse::{self, Mask},
    status::Refusal,
};

const LARGEST_BATCH: usize = 1000;

#[tonic::async_trait]
impl SubscriberService for Services {
    async fn create_subscriber(
        &self,
        request: Request<CreateSubscriberRequest>,
    ) -> Reply<CreateSubscriberResponse> {
        answer(request, |caller, it| async move {
            let subscriber = parse::required("subscriber", it.subscriber)?;
            let imsi = imsi(&subscriber.imsi)?;
            let keys = parse::keys(&parse::required("keys", it.keys)?, subscriber.algorithm)?;
            let (edit, sqn_he) =
                (parse::first_edit(&subscriber)?, subscriber.sqn_he.map(parse::sqn).transpose()?);
            let view =
                self.centre.create_subscriber(&caller.name, imsi, keys, &edit, sqn_he).await?;
            Ok(CreateSubscriberResponse { subscriber: Some(encode::subscriber(&view)) })
        })
        .await
    }

    async fn get_subscriber(
        &self,
        request: Request<GetSubscriberRequest>,
    ) -> Reply<GetSubscriberResponse> {
        answer(request, |caller, it| async move {
            let view = self.centre.subscriber(&caller.name, imsi(&it.imsi)?).await?;
            Ok(GetSubscriberResponse { subscriber: Some(encode::subscriber(&view)) })
        })
        .await
    }

    async fn list_subscribers(
        &self,
        request: Request<ListSubscribersRequest>,
    ) -> Reply<ListSubscribersResponse> {
        answer(request, |caller, it| async move {
            let filter = SubscriberFilter {
                keys: Imsi::key_range(&it.imsi_prefix).map_err(|why| why.of("imsi_prefix"))?,
                after: parse::optional_text("", &it.page_token)
                    .map_err(|_| parse::bad_page_token())?,
                flagged_only: it.flagged_only,
            };
            let size = parse::page_size(it.page_size);
            let mut views = self.centre.subscribers(&caller.name, &filter, size + 1).await?;
            let next_page_token = page(&mut views, size, |last| last.subscriber.imsi.to_string());
            let subscribers = views.iter().map(encode::subscriber).collect();
            Ok(ListSubscribersResponse { subscribers, next_page_token })
        })
        .await
    }

    async fn update_subscriber(
        &self,
        request: Request<UpdateSubscriberRequest>,
    ) -> Reply<UpdateSubscriberResponse> {
        answer(request, |caller, it| async move {
            let subscriber = parse::required("subscriber", it.subscriber)?;
            let imsi = imsi(&subscriber.imsi)?;
            let mask = Mask::new(it.update_mask.as_ref(), parse::SUBSCRIBER_FIELDS)?;
            let algorithm = if mask.covers("algorithm", true) { subscriber.algorithm } else { 0 };
            let keys = it.keys.map(|keys| parse::keys(&keys, algorithm)).transpose()?;
            // Sending back what GetSubscriber gave is no attempt to change these.
            let now = encode::subscriber(&self.centre.subscriber(&caller.name, imsi).await?);
            let has_no_mask = it.update_mask.as_ref().is_none_or(|mask| mask.paths.is_empty());
            let refusal = if keys.is_none() && ![0, now.algorithm].contains(&algorithm) {
                Some("algorithm: it changes only together with the keys")
            } else if has_no_mask && subscriber.barred && !now.barred {
                Some("barred: BarSubscriber sets it")
            } else if has_no_mask && ![None, now.sqn_he].contains(&subscriber.sqn_he) {
                Some("sqn_he: SetSqn sets it; leave it out, or give an update_mask")
            } else {
                None
            };
            refusal.map_or(Ok(()), |why| Err(Invalid::new(why)))?;
            let edit = parse::edit(&subscriber, mask)?;
            let view = self.centre.update_subscriber(&caller.name, imsi, keys, &edit).await?;
            Ok(UpdateSubscriberResponse { subscriber: Some(encode::subscriber(&view)) })
        })
        .await
    }

    async fn delete_subscriber(
        &self,
        request: Request<DeleteSubscriberRequest>,
    ) -> Reply<DeleteSubscriberResponse> {
        answer(request, |caller, it| async move {
            self.centre.delete_subscribers(&caller.name, &[imsi(&it.imsi)?]).await?;
            Ok(DeleteSubscriberResponse {})
        })
        .await
    }

    async fn batch_delete_subscribers(
        &self,
        request: Request<BatchDeleteSubscribersRequest>,
    ) -> Reply<BatchDeleteSubscribersResponse> {
        answer(request, |caller, it| async move {
            if it.imsis.len() > LARGEST_BATCH {
                return Err(Invalid::new(format!("imsis: expected at most {LARGEST_BATCH}")).into());
            }
            let imsis = it.imsis.iter().map(|text| parse::text("imsis", text));
            self.centre
                .delete_subscribers(&caller.name, &imsis.collect::<Result<Vec<_>, _>>()?)
                .await?;
            Ok(BatchDeleteSubscribersResponse {})
        })
        .await
    }

    async fn bar_subscriber(
        &self,
        request: Request<BarSubscriberRequest>,
    ) -> Reply<BarSubscriberResponse> {
        answer(request, |caller, it| async move {
            Ok(BarSubscriberResponse { subscriber: Some(self.bar(&caller, &it.imsi, true).await?) })
        })
        .await
    }

    async fn unbar_subscriber(
        &self,
        request: Request<UnbarSubscriberRequest>,
    ) -> Reply<UnbarSubscriberResponse> {
        answer(request, |caller, it| async move {
            Ok(UnbarSubscriberResponse {
                subscriber: Some(self.bar(&caller, &it.imsi, false).await?),
            })
        })
        .await
    }

    async fn unflag_subscriber(
        &self,
        request: Request<UnflagSubscriberRequest>,
    ) -> Reply<UnflagSubscriberResponse> {
        answer(request, |caller, it| async move {
            let view = self.centre.unflag(&caller.name, imsi(&it.imsi)?).await?;
            Ok(UnflagSubscriberResponse { subscriber: Some(encode::subscriber(&view)) })
        })
        .await
    }

    async fn set_sqn(&self, request: Request<SetSqnRequest>) -> Reply<SetSqnResponse> {
        answer(request, |caller, it| async move {
            let (imsi, sqn_he) = parse::counter(&it)?;
            let view = self.centre.set_sqn(&caller.name, imsi, sqn_he).await?;
            Ok(SetSqnResponse { subscriber: Some(encode::subscriber(&view)) })
        })
        .await
    }

    async fn diagnose_subscriber(
        &self,
        request: Request<DiagnoseSubscriberRequest>,
    ) -> Reply<DiagnoseSubscriberResponse> {
        answer(request, |caller, it| async move {
            let (imsi, rand) = (imsi(&it.imsi)?, parse::text("rand", &it.rand)?);
            let capture = match parse::required("one of autn, res and auts", it.capture)? {
                diagnose::Capture::Autn(hex) => Capture::Autn(parse::text("autn", &hex)?),
                diagnose::Capture::Res(hex) => Capture::Res(parse::text("res", &hex)?),
                diagnose::Capture::Auts(hex) => Capture::Auts(parse::text("auts", &hex)?),
            };
            let finding = self.centre.diagnose(&caller.name, imsi, &rand, &capture).await?;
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

impl Services {
    async fn bar(
        &self,
        caller: &Caller,
        digits: &str,
        barred: bool,
    ) -> Result<Subscriber, Refusal> {
        let edit = Edit { barred: Some(barred), ..Edit::default() };
        let view = self.centre.update_subscriber(&caller.name, imsi(digits)?, None, &edit).await?;
        Ok(encode::subscriber(&view))
    }
}

fn imsi(digits: &str) -> Result<Imsi, Invalid> {
    parse::text("imsi", digits)
}
