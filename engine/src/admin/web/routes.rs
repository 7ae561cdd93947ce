//! Decides whether a request gets the page.

use std::io;
use std::net::{IpAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use hyper::header::{self, HeaderValue};
use hyper::http::uri::Authority;
use hyper::{Request, StatusCode};
use tokio::sync::Semaphore;

use super::page;
use crate::admin::Monitor;
use crate::admin::http::{self, PLAIN_TEXT, Response};

/// A search reads every host, which takes about a second for a million.
const TIME_LIMIT: Duration = Duration::from_secs(20);
const MAX_SEARCH_CHARS: usize = 300;
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

pub(crate) async fn serve(listener: TcpListener, monitor: Arc<Monitor>) -> io::Result<()> {
    // One page is made at a time, so that browsers can take no more than one core.
    let turn = Arc::new(Semaphore::new(1));
    http::serve(listener, TIME_LIMIT, move |request| {
        respond(request.map(drop), monitor.clone(), turn.clone())
    })
    .await
}

async fn respond(request: Request<()>, monitor: Arc<Monitor>, turn: Arc<Semaphore>) -> Response {
    if !is_for_us(&request, &monitor) {
        let cause =
            "this host name is not allowed; use the address, or add the name to server.web_hosts\n";
        return http::response(StatusCode::MISDIRECTED_REQUEST, PLAIN_TEXT, cause);
    }
    if request.uri().path() != "/" {
        return http::response(StatusCode::NOT_FOUND, PLAIN_TEXT, "try /\n");
    }
    let mut pairs = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
    let search = pairs.find(|(key, _)| key == "q").unwrap_or_default().1;
    let search: String = search.trim().chars().take(MAX_SEARCH_CHARS).collect();
    let permit = turn.acquire_owned().await;
    let render = move || {
        let _permit = permit;
        page::render(&monitor, &search)
    };
    let Ok(html) = tokio::task::spawn_blocking(render).await else {
        return http::response(
            StatusCode::SERVICE_UNAVAILABLE,
            PLAIN_TEXT,
            "the engine is stopping\n",
        );
    };
    let mut response = http::response(StatusCode::OK, "text/html; charset=utf-8", html);
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
        (header::REFERRER_POLICY, "no-referrer"),
    ] {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Any web site can point a name of its own at this address, and then read the page from a browser
/// here. It cannot make the browser send an address, or one of our names, as the host.
fn is_for_us(request: &Request<()>, monitor: &Monitor) -> bool {
    let mut hosts = request.headers().get_all(header::HOST).iter();
    let (Some(host), None) = (hosts.next(), hosts.next()) else {
        return false;
    };
    let Ok(authority) = Authority::try_from(host.as_bytes()) else {
        return false;
    };
    let host = authority.host().trim_end_matches('.');
    let settings = monitor.settings.load();
    let mut names = settings.config.server.web_hosts.iter();
    host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
        || host.eq_ignore_ascii_case("localhost")
        || names.any(|name| host.eq_ignore_ascii_case(&name.0.as_name().to_string()))
}
