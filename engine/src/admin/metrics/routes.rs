//! Serves `/metrics` and `/health`.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use hyper::StatusCode;

use super::page;
use crate::admin::Monitor;
use crate::admin::http::{self, PLAIN_TEXT, Response};

const TIME_LIMIT: Duration = Duration::from_secs(5);

pub(crate) async fn serve(listener: TcpListener, monitor: Arc<Monitor>) -> io::Result<()> {
    http::serve(listener, TIME_LIMIT, move |request| {
        std::future::ready(respond(request.uri().path(), &monitor))
    })
    .await
}

fn respond(path: &str, monitor: &Monitor) -> Response {
    let (status, body) = match path {
        "/metrics" => (StatusCode::OK, page::render(monitor)),
        "/health" if monitor.log.status().is_failing() => (
            StatusCode::SERVICE_UNAVAILABLE,
            "storage is failing\n".into(),
        ),
        "/health" => (StatusCode::OK, "ok\n".into()),
        _ => (StatusCode::NOT_FOUND, "try /metrics or /health\n".into()),
    };
    http::response(status, PLAIN_TEXT, body)
}
