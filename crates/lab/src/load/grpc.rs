use std::{error::Error, time::Instant};

use aucd_aka::{Invalid, Quintet};
use aucd_api::{self as api, authentication_service_client::AuthenticationServiceClient};
use aucd_serving::Vector;
use futures_util::{StreamExt, stream::FuturesUnordered};
use tonic::{Code, transport::Channel};

use super::{Inspector, Outcome, QUINTETS, Workload, expect_quintets};

pub async fn grpc(channel: Channel, workload: &Workload, inspect: Inspector<'_>) -> Outcome {
    let ask = || async {
        let (imsi, sent) = (workload.draw(), Instant::now());
        let request = api::GetQuintetsRequest {
            imsi: imsi.to_string(),
            domain: api::Domain::Cs.into(),
            count: QUINTETS as u32,
            node: workload.node.clone(),
            sync_failure: None,
        };
        let answer = AuthenticationServiceClient::new(channel.clone()).get_quintets(request).await;
        (imsi, sent, answer.map(|it| it.into_inner().quintets))
    };
    let (start, mut outcome) = (Instant::now(), Outcome::new());
    let mut in_flight: FuturesUnordered<_> = (0..workload.in_flight).map(|_| ask()).collect();
    while let Some((imsi, sent, answer)) = in_flight.next().await {
        match answer {
            Ok(quintets) if outcome.note(workload, sent, expect_quintets(quintets.len())) => {
                match quintets.iter().map(quintet).collect() {
                    Ok(quintets) => inspect(imsi, quintets),
                    Err(why) => outcome.broken = Some(format!("a malformed quintet: {why}")),
                }
            }
            Ok(_) => {}
            // A status with a source was made at this end. tonic fails the calls that it had not
            // yet sent on a connection that is retired, so only a failure to connect is the end.
            Err(status) if status.source().is_some() => {
                if !matches!(status.code(), Code::Cancelled | Code::Internal) {
                    outcome.broken = Some(status.message().into());
                }
            }
            Err(status) => drop(outcome.note(workload, sent, Err(format!("{:?}", status.code())))),
        }
        if outcome.broken.is_none() && start.elapsed() < workload.duration {
            in_flight.push(ask());
        }
    }
    Outcome { elapsed: start.elapsed(), ..outcome }
}

fn quintet(message: &api::Quintet) -> Result<Quintet, Invalid> {
    match message.try_into()? {
        Vector::Umts(quintet) => Ok(quintet),
        _ => Err(Invalid::new("expected a quintet")),
    }
}
