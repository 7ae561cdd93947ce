//! Key tables as records for a file, so that a restart need not build them again.
//!
//! A wrong table would be a wrong accept, and checking one by arithmetic costs as much as building
//! it. So each record is authenticated, with its key, under a secret of the engine that built it.
//!
//! | Field | Bytes |
//! |---|---|
//! | Width, in blocks | 1 |
//! | Public key | 64 |
//! | Blocks | 512 each |
//! | Nonce, and AES-256-GMAC of all before it | 12 and 16 |

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use zerocopy::IntoBytes;

use crate::cache::{Cache, KeyId};
use crate::p256::comb::{Block, MAX_WIDTH};
use crate::p256::generator;
use crate::{Path, sha256};

const TAG_BYTES: usize = 16;

/// What binds saved tables to their keys, and to the engine that built them.
pub struct TableSeal(LessSafeKey);

impl TableSeal {
    /// The seal for a secret, which must be random. It is `None` if aws-lc-rs refuses the key.
    pub fn new(secret: &[u8; 32]) -> Option<Self> {
        // A release or a machine that lays tables out differently gets another key from this.
        let mut sample = [Block::default(); MAX_WIDTH];
        let mut kernel = Path::Portable.kernel()?;
        kernel
            .build(&[generator::point()], MAX_WIDTH, &mut sample)
            .ok()?;
        let key = sha256(&[secret, sample.as_bytes()]);
        Some(Self(LessSafeKey::new(
            UnboundKey::new(&AES_256_GCM, &key).ok()?,
        )))
    }

    /// Appends the record of a key that has a table.
    pub(crate) fn write(&self, cache: &Cache, id: KeyId, out: &mut Vec<u8>) {
        let start = out.len();
        let width = cache.width(id);
        out.push(width as u8);
        out.extend_from_slice(cache.key(id));
        for block in cache.table(id).into_iter().step_by(MAX_WIDTH / width) {
            out.extend_from_slice(block.as_bytes());
        }
        let mut nonce = [0; NONCE_LEN];
        let tag = aws_lc_rs::rand::fill(&mut nonce).and_then(|()| {
            let nonce = Nonce::assume_unique_for_key(nonce);
            (self.0).seal_in_place_separate_tag(nonce, Aad::from(&out[start..]), &mut [])
        });
        match tag {
            Ok(tag) => out.extend(nonce.iter().chain(tag.as_ref())),
            Err(_) => out.truncate(start),
        }
    }

    /// Takes one record from the front of `bytes`, if it is whole and bears this seal.
    pub fn open<'b>(&self, bytes: &mut &'b [u8]) -> Option<SavedTable<'b>> {
        let width = usize::from(*bytes.first()?);
        if !width.is_power_of_two() || width > MAX_WIDTH {
            return None;
        }
        let (sealed, rest) = bytes.split_at_checked(1 + 64 + width * size_of::<Block>())?;
        let (nonce, rest) = rest.split_first_chunk()?;
        let (&(mut tag), rest) = rest.split_first_chunk::<TAG_BYTES>()?;
        let nonce = Nonce::assume_unique_for_key(*nonce);
        self.0
            .open_in_place(nonce, Aad::from(sealed), &mut tag)
            .ok()?;
        let (key, blocks) = sealed.get(1..)?.split_first_chunk()?;
        *bytes = rest;
        Some(SavedTable { key, blocks })
    }
}

/// A key's table from a record whose seal has been checked.
pub struct SavedTable<'b> {
    key: &'b [u8; 64],
    blocks: &'b [u8],
}

impl SavedTable<'_> {
    /// No record is longer than this.
    pub const MAX_BYTES: usize = 1 + 64 + MAX_WIDTH * size_of::<Block>() + NONCE_LEN + TAG_BYTES;

    /// Gives the table to its key, and returns whether the cache has that key. `room` is for
    /// aligning the blocks.
    pub(crate) fn put_into(&self, cache: &mut Cache, room: &mut [Block]) -> bool {
        let Some(id) = cache.find(self.key) else {
            return false;
        };
        let table = &mut room[..self.blocks.len() / size_of::<Block>()];
        table.as_mut_bytes().copy_from_slice(self.blocks);
        cache.set_table(id, table);
        if cache.width(id) > 0 {
            cache.mark_saved(id);
        }
        cache.touch(id);
        true
    }
}
