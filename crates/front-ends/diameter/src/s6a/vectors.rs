//! Authentication information (TS 29.272 5.2.3.1).

use aucd_access::{EpsVectors, Quintets, Triplets};
use aucd_aka::{Imsi, Plmn};
use aucd_centre::{Count, VectorRequest};
use aucd_model::Domain;

use crate::{
    challenge::{count, sync_failure},
    codec::{
        Group, RequestError, Writer,
        avp::{self, Kind},
        result,
    },
    session::{Call, Failure, Reply},
};

const GERAN: u32 = 1001;

pub(crate) async fn authenticate(call: &Call<'_>) -> Result<Reply, Failure> {
    let imsi = call.avps.required(avp::USER_NAME)?.parse()?;
    let visited = call.avps.required(avp::VISITED_PLMN_ID)?;
    let plmn = Plmn::from_octets(visited.data).map_err(|why| visited.invalid(why))?;
    let wanted = |kind| call.avps.group(kind)?.map(|group| request(imsi, group)).transpose();
    let eutran = wanted(avp::REQUESTED_EUTRAN_AUTHENTICATION_INFO)?;
    let utran = wanted(avp::REQUESTED_UTRAN_GERAN_AUTHENTICATION_INFO)?;
    let resynchronises =
        |request: Option<VectorRequest>| request.is_some_and(|it| it.sync_failure.is_some());
    if eutran.is_none() && utran.is_none() {
        return Err(RequestError::missing(avp::REQUESTED_EUTRAN_AUTHENTICATION_INFO, &[]).into());
    } else if resynchronises(eutran) && resynchronises(utran) {
        return Err(
            RequestError::new(result::UNABLE_TO_COMPLY, "expected one resynchronisation").into()
        );
    }

    // Vectors that were made before a resynchronisation would be stale.
    let mut utran_geran_avps = Vec::new();
    let mut eutran_avps = Vec::new();
    if let Some(request) = utran.filter(|_| resynchronises(utran)) {
        Box::pin(write_utran_geran_vectors(call, request, &mut utran_geran_avps)).await?;
    }
    if let Some(request) = eutran {
        let batch = call
            .centre
            .authentication()
            .eps_vectors(call.serving.may_get(EpsVectors(plmn))?, request)
            .await?;
        write_each(avp::E_UTRAN_VECTOR, &batch.vectors, &mut eutran_avps, |vector, out| {
            out.octets(avp::RAND, vector.rand.0);
            out.octets(avp::XRES, vector.xres.expose());
            out.octets(avp::AUTN, vector.autn.0);
            out.octets(avp::KASME, vector.kasme.expose());
        });
    }
    if let Some(request) = utran.filter(|_| !resynchronises(utran)) {
        Box::pin(write_utran_geran_vectors(call, request, &mut utran_geran_avps)).await?;
    }
    Ok(Reply::success(|out| {
        out.group(avp::AUTHENTICATION_INFO, |out| {
            out.raw(&eutran_avps);
            out.raw(&utran_geran_avps);
        });
    }))
}

fn request(imsi: Imsi, wanted: Group) -> Result<VectorRequest, RequestError> {
    let wanted = wanted.check_mandatory()?;
    Ok(VectorRequest {
        imsi,
        count: wanted.optional(avp::NUMBER_OF_REQUESTED_VECTORS)?.map_or(Ok(Count::ONE), count)?,
        sync_failure: wanted
            .optional(avp::RE_SYNCHRONIZATION_INFO)?
            .map(sync_failure)
            .transpose()?,
    })
}

/// Every card here is a USIM, so a node gets quintets unless it is on GERAN or may have none.
async fn write_utran_geran_vectors(
    call: &Call<'_>,
    request: VectorRequest,
    out: &mut Vec<u8>,
) -> Result<(), Failure> {
    let is_on_geran =
        call.avps.number(avp::RAT_TYPE)? == Some(GERAN) && request.sync_failure.is_none();
    match (call.serving.may_get(Quintets(Domain::Ps)), call.serving.may_get(Triplets)) {
        (quintets, Ok(permit)) if is_on_geran || quintets.is_err() => {
            let triplets =
                call.centre.authentication().triplets(permit, request.imsi, request.count).await?;
            write_each(avp::GERAN_VECTOR, &triplets, out, |triplet, out| {
                out.octets(avp::RAND, triplet.rand.0);
                out.octets(avp::SRES, triplet.sres.expose());
                out.octets(avp::KC, triplet.kc.expose());
            });
        }
        (permit, _) => {
            let batch = call.centre.authentication().quintets(permit?, request).await?;
            write_each(avp::UTRAN_VECTOR, &batch.vectors, out, |quintet, out| {
                out.octets(avp::RAND, quintet.rand.0);
                out.octets(avp::XRES, quintet.xres.expose());
                out.octets(avp::AUTN, quintet.autn.0);
                out.octets(avp::CONFIDENTIALITY_KEY, quintet.ck.expose());
                out.octets(avp::INTEGRITY_KEY, quintet.ik.expose());
            });
        }
    }
    Ok(())
}

fn write_each<V>(kind: Kind, vectors: &[V], out: &mut Vec<u8>, write: impl Fn(&V, &mut Writer)) {
    for (vector, number) in vectors.iter().zip(1..) {
        Writer(out).group(kind, |out| {
            if vectors.len() > 1 {
                out.number(avp::ITEM_NUMBER, number);
            }
            write(vector, out);
        });
    }
}
