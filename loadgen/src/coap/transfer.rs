//! The body of one server's answer, put together from its blocks (RFC 7959).

use coap_lite::CoapOption::{Block2, ContentFormat, ETag};
use coap_lite::{MessageClass, Packet, ResponseType};

use super::message::{self, Block, LINK_FORMAT};
use crate::limits::MAX_LINKS_BYTES;

/// How often a transfer may start again from its first block.
const MAX_RESTARTS: u8 = 2;

#[derive(Default)]
pub(super) struct Transfer {
    pub(super) body: Vec<u8>,
    etag: Option<Vec<u8>>,
    /// The size of the blocks so far, as its exponent.
    exponent: u8,
    restarts: u8,
}

impl Transfer {
    /// Takes a response, and returns the block to ask for next, if any.
    pub(super) fn take(&mut self, response: &Packet) -> Result<Option<Block>, String> {
        match response.header.code {
            MessageClass::Response(ResponseType::Content) => {}
            // Some servers say this when no link passes the filter.
            MessageClass::Response(ResponseType::NotFound) if self.body.is_empty() => {
                return Ok(None);
            }
            // A server that keeps a body for each exchange does not connect ours with the multicast.
            MessageClass::Response(ResponseType::RequestEntityIncomplete)
                if !self.body.is_empty() =>
            {
                return self.restart("it keeps forgetting the transfer");
            }
            code => return Err(format!("it answered {code}")),
        }
        if message::has_unknown_critical(response, &[Block2]) {
            return Err("its answer has an unknown critical option".to_owned());
        }
        if let Some(format) =
            message::number(response, ContentFormat).filter(|&own| own != LINK_FORMAT)
        {
            return Err(format!("its answer has the content format {format}"));
        }
        let block = Block::of(response).map_err(|()| "its Block2 option is not valid")?;
        let mut block = block.unwrap_or(Block::FIRST);
        let etag = response.get_first_option(ETag).cloned();
        if self.body.is_empty() {
            self.etag = etag;
        } else if etag.is_some() && self.etag.is_some() && etag != self.etag {
            return self.restart("its links keep changing");
        }
        if block.offset() != self.body.len() {
            return Err("it sent another block than was asked for".to_owned());
        }
        if block.has_more && response.payload.len() != block.size() {
            return Err("a block does not have the size that it states".to_owned());
        }
        if self.body.len() + response.payload.len() > MAX_LINKS_BYTES {
            return Err(format!("it has more than {MAX_LINKS_BYTES} bytes of links"));
        }
        self.body.extend_from_slice(&response.payload);
        self.exponent = block.exponent;
        block.number += 1;
        Ok(std::mem::take(&mut block.has_more).then_some(block))
    }

    fn restart(&mut self, cause: &str) -> Result<Option<Block>, String> {
        if self.restarts == MAX_RESTARTS {
            return Err(cause.to_owned());
        }
        self.restarts += 1;
        self.body.clear();
        Ok(Some(Block {
            exponent: self.exponent,
            ..Block::FIRST
        }))
    }
}
