//! A small HTTP server for pages that only read. Each connection serves one request.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

/// Further clients wait in the kernel's queue.
const MAX_CONNECTIONS: usize = 64;
const MAX_REQUEST_BYTES: usize = 16 << 10;
pub(super) const PLAIN_TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";

pub(super) type Response = hyper::Response<Full<Bytes>>;

/// Gives each GET and HEAD request to `respond`. A connection is closed after `time_limit`.
pub(super) async fn serve<F>(
    listener: std::net::TcpListener,
    time_limit: Duration,
    respond: impl Fn(Request<Incoming>) -> F + Clone + Send + Sync + 'static,
) -> io::Result<()>
where
    F: Future<Output = Response> + Send + 'static,
{
    listener.set_nonblocking(true)?;
    let listener = TcpListener::from_std(listener)?;
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(permit) = permits.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            // The process is most likely out of file descriptors, and trying again at once would not help.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let respond = respond.clone();
        let service = service_fn(move |request: Request<Incoming>| {
            let page =
                matches!(*request.method(), Method::GET | Method::HEAD).then(|| respond(request));
            async move {
                Ok::<_, Infallible>(match page {
                    Some(page) => page.await,
                    None => response(StatusCode::METHOD_NOT_ALLOWED, PLAIN_TEXT, "use GET\n"),
                })
            }
        });
        tokio::spawn(async move {
            let connection = http1::Builder::new()
                .keep_alive(false)
                .half_close(true)
                .max_buf_size(MAX_REQUEST_BYTES)
                .serve_connection(TokioIo::new(stream), service);
            let _ = tokio::time::timeout(time_limit, connection).await;
            drop(permit);
        });
    }
    Ok(())
}

pub(super) fn response(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    (response.headers_mut()).insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response
}
