use std::{error::Error, time::Instant};

use aucd_aka::{Imsi, Invalid, Quintet};
use aucd_api::{
    self as api, authentication_service_client::AuthenticationServiceClient,
    location_service_client::LocationServiceClient,
};
use aucd_serving::Vector;
use futures_util::{StreamExt, future::BoxFuture, stream::FuturesUnordered};
use tonic::{Code, Status, transport::Channel};

use super::{Inspector, Outcome, QUINTETS, Result, Sent, Workload, expect_quintets};

pub fn grpc<'a>(
    channel: Channel,
    workload: &'a Workload,
    inspect: Inspector<'a>,
) -> BoxFuture<'a, Outcome> {
    Box::pin(async move {
        Outcome::of(async |outcome| run(&channel, workload, inspect, outcome).await).await
    })
}

async fn run(
    channel: &Channel,
    workload: &Workload,
    inspect: Inspector<'_>,
    outcome: &mut Outcome,
) -> Result<()> {
    let start = Instant::now();
    let ask = || async {
        let sent = Sent { imsi: workload.draw(), time: Instant::now() };
        let mut quintets = Vec::new();
        let answer = call(channel, workload, sent.imsi, &mut quintets).await;
        (sent, quintets, answer)
    };
    let mut in_flight: FuturesUnordered<_> = (0..workload.in_flight).map(|_| ask()).collect();
    let mut ending = Ok(());
    while let Some((sent, quintets, answer)) = in_flight.next().await {
        if quintets.len() == QUINTETS && outcome.count_vectors(workload) {
            inspect(sent.imsi, quintets.iter().map(quintet).collect::<Result<_, _>>()?);
        }
        match answer {
            Ok(()) => outcome.finish(workload, sent, expect_quintets(quintets.len())),
            // A status with a source was made at this end. tonic fails the calls that it had not
            // yet sent on a connection that is retired, so only a failure to connect is the end.
            Err(status) if status.source().is_some() => {
                if !matches!(status.code(), Code::Cancelled | Code::Internal) {
                    ending = Err(status.message().into());
                }
            }
            Err(status) => outcome.finish(workload, sent, Err(format!("{:?}", status.code()))),
        }
        if ending.is_ok() && start.elapsed() < workload.duration {
            in_flight.push(ask());
        }
    }
    ending
}

/// Makes one request of the workload. Its quintets have been issued even if the location update
/// fails.
async fn call(
    channel: &Channel,
    workload: &Workload,
    imsi: Imsi,
    quintets: &mut Vec<api::Quintet>,
) -> Result<(), Status> {
    let domain = api::Domain::Cs.into();
    let request = api::GetQuintetsRequest {
        imsi: imsi.to_string(),
        domain,
        count: QUINTETS as u32,
        node: workload.node.clone(),
        sync_failure: None,
    };
    let answer = AuthenticationServiceClient::new(channel.clone()).get_quintets(request).await?;
    *quintets = answer.into_inner().quintets;
    if workload.is_attach() {
        let node = workload.node.clone();
        let request = api::UpdateLocationRequest { imsi: imsi.to_string(), domain, node };
        LocationServiceClient::new(channel.clone()).update_location(request).await?;
    }
    Ok(())
}

fn quintet(message: &api::Quintet) -> Result<Quintet, Invalid> {
    match message.try_into()? {
        Vector::Umts(quintet) => Ok(quintet),
        _ => Err(Invalid::new("expected a quintet")),
    }
}
