//! gRPC calls on one HTTP/2 connection.

use std::sync::Arc;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use h2::client::SendRequest;
use h2::{RecvStream, SendStream};
use http::{HeaderMap, Request};
use prost::Message;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::task::AbortHandle;

use super::error::Error;

/// A flag for compression, which is never asked for, and the length.
const PREFIX_BYTES: usize = 5;
/// The largest message that is read. A page of the log is the largest that the engine asks for.
const MAX_MESSAGE_BYTES: usize = 512 << 20;
/// HTTP/2's defaults would have etcd wait for the engine after every 64 KiB.
const WINDOW_BYTES: u32 = 16 << 20;
const FRAME_BYTES: u32 = 1 << 20;

/// The connection closes when the last clone is dropped.
#[derive(Clone)]
pub(super) struct Channel {
    requests: SendRequest<Bytes>,
    url: Arc<str>,
    _driver: Arc<Driver>,
}

struct Driver(AbortHandle);

/// The messages with which the server answers a call.
pub(super) struct Responses {
    body: RecvStream,
    unread: BytesMut,
    /// etcd ends a watch whose request stream is reset, which dropping this would do.
    _requests: SendStream<Bytes>,
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.0.abort();
    }
}

impl Channel {
    pub(super) async fn new(
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        url: &str,
    ) -> Result<Self, Error> {
        let handshake = h2::client::Builder::new()
            .initial_window_size(WINDOW_BYTES)
            .initial_connection_window_size(2 * WINDOW_BYTES)
            .max_frame_size(FRAME_BYTES)
            .handshake(stream);
        let (requests, connection) = handshake.await?;
        Ok(Self {
            requests,
            url: url.into(),
            _driver: Arc::new(Driver(tokio::spawn(connection).abort_handle())),
        })
    }

    pub(super) async fn call<R: Message + Default>(
        &self,
        method: &str,
        request: &impl Message,
    ) -> Result<R, Error> {
        let mut responses = self.open(method, request, true).await?;
        let response = responses.next().await?;
        // Reading to the end keeps the stream from being reset.
        let _ = responses.body.data().await;
        let _ = responses.body.trailers().await;
        Ok(response)
    }

    /// Starts a call with one request. Unless `is_last`, the call stays open.
    pub(super) async fn open(
        &self,
        method: &str,
        request: &impl Message,
        is_last: bool,
    ) -> Result<Responses, Error> {
        let head = Request::post(format!("{}/etcdserverpb.{method}", self.url))
            .header("content-type", "application/grpc")
            .header("te", "trailers")
            // Without this, a member that has lost its quorum would keep a call waiting.
            .header("hasleader", "true")
            .body(())
            .map_err(Error::other)?;
        let len = request.encoded_len();
        let mut message = BytesMut::with_capacity(PREFIX_BYTES + len);
        message.put_u8(0);
        message.put_u32(len as u32);
        request.encode(&mut message).map_err(Error::other)?;

        let mut requests = self.requests.clone().ready().await?;
        let (response, mut stream) = requests.send_request(head, false)?;
        // If the server has refused the call already, the response says why.
        let _ = stream.send_data(message.freeze(), is_last);
        let (head, body) = response.await?.into_parts();
        if !head.status.is_success() {
            return Err(Error::Other(format!("it is no etcd: HTTP {}", head.status)));
        }
        check_status(&head.headers)?;
        Ok(Responses {
            body,
            unread: BytesMut::new(),
            _requests: stream,
        })
    }
}

impl Responses {
    /// Waits for the next message. Nothing is lost if the wait is given up.
    pub(super) async fn next<R: Message + Default>(&mut self) -> Result<R, Error> {
        loop {
            if let Some(mut prefix) = self.unread.get(1..PREFIX_BYTES) {
                let len = prefix.get_u32() as usize;
                if len > MAX_MESSAGE_BYTES {
                    return Err(Error::other("it has sent a message over 512 MiB"));
                }
                let missing = (PREFIX_BYTES + len).saturating_sub(self.unread.len());
                if missing == 0 {
                    self.unread.advance(PREFIX_BYTES);
                    return R::decode(self.unread.split_to(len).freeze()).map_err(Error::other);
                }
                self.unread.reserve(missing);
            }
            let Some(data) = self.body.data().await.transpose()? else {
                check_status(&self.body.trailers().await?.unwrap_or_default())?;
                return Err(Error::other("it has ended the call"));
            };
            self.body.flow_control().release_capacity(data.len())?;
            self.unread.extend_from_slice(&data);
        }
    }
}

fn check_status(headers: &HeaderMap) -> Result<(), Error> {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    match text("grpc-status") {
        None | Some("0") => Ok(()),
        Some(code) => Err(Error::of_status(code, text("grpc-message").unwrap_or(code))),
    }
}
