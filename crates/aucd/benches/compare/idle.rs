//! A tonic server that does nothing: it answers every request with an empty message.

use aucd_api::{authentication_service_server::*, *};
use tonic::{Request, Response, Status, transport::Server};

struct Idle;

macro_rules! do_nothing {
    ($($method:ident: $request:ty => $response:ty,)+) => {
        #[tonic::async_trait]
        impl AuthenticationService for Idle {$(
            async fn $method(&self, _: Request<$request>) -> Result<Response<$response>, Status> {
                Ok(Response::new(Default::default()))
            }
        )+}
    };
}

do_nothing! {
    get_quintets: GetQuintetsRequest => GetQuintetsResponse,
    report_failure: ReportFailureRequest => ReportFailureResponse,
    get_triplets: GetTripletsRequest => GetTripletsResponse,
    get_eps_vectors: GetEpsVectorsRequest => GetEpsVectorsResponse,
    get_five_g_vector: GetFiveGVectorRequest => GetFiveGVectorResponse,
    get_eap_aka_prime_vectors: GetEapAkaPrimeVectorsRequest => GetEapAkaPrimeVectorsResponse,
}

#[tokio::main]
pub async fn serve(address: std::net::SocketAddr) {
    let mut server = Server::builder().max_concurrent_streams(1024);
    server.add_service(AuthenticationServiceServer::new(Idle)).serve(address).await.unwrap();
}
