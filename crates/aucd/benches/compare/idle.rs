//! Servers that do nothing: they answer every request with an empty message.

use std::{convert::Infallible, net::SocketAddr};

use aucd_api::{authentication_service_server::*, *};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::{body::Incoming, server::conn::http2, service::service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::net::TcpListener;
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
pub async fn tonic(address: SocketAddr) {
    let mut server = Server::builder().max_concurrent_streams(1024);
    server.add_service(AuthenticationServiceServer::new(Idle)).serve(address).await.unwrap();
}

#[tokio::main]
pub async fn http2(address: SocketAddr) {
    async fn answer(
        request: hyper::Request<Incoming>,
    ) -> Result<hyper::Response<Full<Bytes>>, Infallible> {
        let _ = request.into_body().collect().await;
        Ok(hyper::Response::new(Full::from("{}")))
    }
    let listener = TcpListener::bind(address).await.unwrap();
    while let Ok((stream, _)) = listener.accept().await {
        stream.set_nodelay(true).unwrap();
        let mut server = http2::Builder::new(TokioExecutor::new());
        server.max_concurrent_streams(1024).auto_date_header(false);
        tokio::spawn(server.serve_connection(TokioIo::new(stream), service_fn(answer)));
    }
}
