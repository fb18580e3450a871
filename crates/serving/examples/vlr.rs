//! A small VLR. It authenticates one software phone seven times, against `aucd serve --demo`.
//!
//! Run it with `cargo run --example vlr [URL]`.

use std::{error::Error, time::Instant};

use aucd_serving::{
    AccessType, Algorithm, Area, Credentials, Home, Kind, Link, Node, OperatorKey, Output, Phone,
    Profile, Usim,
};
use tonic::transport::Channel;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let url = std::env::args().nth(1).unwrap_or("http://127.0.0.1:50051".into());
    let mut home = Home::new(Channel::from_shared(url)?.connect().await?, "example-vlr", Kind::Vlr);
    let mut vlr = Node::new(Kind::Vlr, Area(1), rand::rng());

    // The first subscriber of the demo.
    let k = "465b5ce8b199b49faa5f0a2ee238a6bc".parse()?;
    let opc = OperatorKey::Opc("cd63cb71954a9f4e48a5994e37a02baf".parse()?);
    let credentials = Credentials::new(Algorithm::Milenage, k, opc, &Profile::default())?;
    let mut phone =
        Phone::new("001010000000001".parse()?, Usim::new(credentials, Profile::default())?);

    let start = Instant::now();
    for link in (0..7).map(Link) {
        vlr.authenticate(link, phone.identity(&Kind::Vlr), AccessType::Call, start.elapsed());
        while let Some(output) = vlr.poll() {
            match output {
                // A real VLR sends this over the radio, and calls `tick` while it waits.
                Output::Send(link, message) => {
                    vlr.receive(link, phone.receive(&Kind::Vlr, &message), start.elapsed());
                }
                Output::RequestVectors(ticket, sync_failure) => {
                    let vectors = home.vectors(ticket.imsi(), 5, sync_failure).await?;
                    println!("fetched {} vectors", vectors.len());
                    vlr.take_vectors(ticket, vectors, start.elapsed());
                }
                Output::ReportFailure(report) => home.report(&report).await?,
                Output::AskPreviousNode(link, ..) => vlr.take_over(link, None, start.elapsed()),
                Output::Authenticated(_, imsi, context) => {
                    phone.end_authentication(&Kind::Vlr);
                    println!("authenticated {imsi} with key set {}", context.ksi());
                }
                other => return Err(format!("{other:?}").into()),
            }
        }
    }
    Ok(())
}
