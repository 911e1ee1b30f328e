//! The agents' memory while a body of 1 GiB passes through two of them in each direction, and the
//! other end is slower than the sender.

use std::{convert::Infallible, time::Duration};

use axum::{
    Router,
    body::{Body, Bytes},
    http::Request,
};
use futures::{StreamExt, stream};
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tokio::{net::TcpListener, time::sleep};

use super::servers::{KEY_HEADER, Servers};

const CHUNK: &[u8] = &[b'x'; 1 << 16];
const BODY_BYTES: usize = 1 << 30;
/// The reader waits this long before it begins, so that every buffer on the way fills up.
const READER_DELAY: Duration = Duration::from_secs(2);

pub async fn measure(servers: &Servers) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let owner = servers.owner(listener.local_addr().unwrap().port()).await;
    let gateway = servers.gateway(owner.port).await;
    let application = Router::new().route(
        "/",
        axum::routing::post(async |body: Body| {
            read_slowly(body).await;
            large_body()
        }),
    );
    tokio::spawn(axum::serve(listener, application).into_future());

    let request = Request::post(format!("http://127.0.0.1:{}/", gateway.port))
        .header(KEY_HEADER, "customer-17")
        .body(large_body())
        .unwrap();
    let client = Client::builder(TokioExecutor::new()).build_http();
    let response = client.request(request).await.unwrap();
    read_slowly(Body::new(response.into_body())).await;

    println!(
        "peak memory after 1 GiB each way: the first agent {:.1} MiB, the owner {:.1} MiB",
        gateway.process.peak_memory(),
        owner.process.peak_memory()
    );
}

fn large_body() -> Body {
    let chunks = stream::repeat(Ok::<_, Infallible>(Bytes::from_static(CHUNK)));
    Body::from_stream(chunks.take(BODY_BYTES / CHUNK.len()))
}

async fn read_slowly(body: Body) {
    sleep(READER_DELAY).await;
    let mut chunks = body.into_data_stream();
    let mut length = 0;
    while let Some(chunk) = chunks.next().await {
        length += chunk.unwrap().len();
    }
    assert_eq!(length, BODY_BYTES);
}
