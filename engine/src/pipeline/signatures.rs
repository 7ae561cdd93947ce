//! Checks the SIG(0) signatures of a batch of updates.

use std::time::Instant;

use smallvec::SmallVec;
use srp_registry::{Digest, Now, Refusal};
use srp_verify::{Algorithm, MAX_BATCH, P256Job, Verifier, sha256, sha256_each, verify_single};
use srp_wire::SignedBytes;

use super::admission::{Admission, Admitted};

/// One entry for each update of a batch, on the stack.
pub(super) type Batch<T> = SmallVec<[T; MAX_BATCH]>;

/// The digest of the signed bytes if the signature is good, or else why it is not.
pub(super) type Verdict = Result<Digest, Refusal>;

/// The verdict on an update that was not admitted, and so was not checked.
pub(super) const UNCHECKED: Verdict = Err(Refusal::Busy);

/// The verdict on an update's signature, and when it was reached.
#[derive(Clone, Copy)]
pub(super) struct Verified {
    pub verdict: Verdict,
    pub at: Instant,
}

/// The verdict on each update, in order.
pub(super) fn verify(
    verifier: &mut Verifier,
    admissions: &[Admission<'_>],
    now: Now,
) -> Batch<Verdict> {
    let admitted = admissions.iter().flatten().flatten();
    let mut verdicts = verify_admitted(verifier, admitted, now).into_iter();
    let verdict = |admission: &Admission<'_>| match admission {
        Ok(Some(_)) => verdicts.next().unwrap_or(UNCHECKED),
        _ => UNCHECKED,
    };
    admissions.iter().map(verdict).collect()
}

/// Nearly all devices use P-256, and those signatures are checked together.
fn verify_admitted<'a>(
    verifier: &mut Verifier,
    updates: impl Iterator<Item = &'a Admitted<'a>> + Clone,
    now: Now,
) -> Batch<Verdict> {
    let mut verdicts = Batch::new();
    let mut p256 = Batch::new();
    let mut positions = Batch::new();
    for admitted in updates.clone() {
        let verdict = admitted.update.check_time(now).and_then(|()| {
            let signed = admitted.update.sig0.signed_bytes();
            let Some(signature) = P256Signature::of(admitted) else {
                return verify_alone(verifier, admitted, &signed);
            };
            positions.push(verdicts.len());
            p256.push((signature, signed));
            Err(Refusal::BadSignature)
        });
        verdicts.push(verdict);
    }
    let jobs = hash_together(&p256);
    let mut are_valid = Batch::from_elem(false, jobs.len());
    verifier.verify_p256(&jobs, &mut are_valid);
    for ((position, job), _) in positions
        .into_iter()
        .zip(&jobs)
        .zip(are_valid)
        .filter(|(_, is_valid)| *is_valid)
    {
        verdicts[position] = Ok(Digest::from(&job.digest));
    }
    // Real clients sign the signer's name as they send it, so that was tried first. RFC 4034 would
    // have it in lower case.
    for (admitted, verdict) in updates
        .zip(&mut verdicts)
        .filter(|(_, verdict)| **verdict == Err(Refusal::BadSignature))
    {
        if let Some(canonical) = admitted.update.sig0.signed_bytes().canonical() {
            *verdict = verify_alone(verifier, admitted, &canonical);
        }
    }
    verdicts
}

fn hash_together<'a>(updates: &[(P256Signature<'a>, SignedBytes<'_>)]) -> Batch<P256Job<'a>> {
    let mut parts = Batch::new();
    parts.extend(updates.iter().map(|(_, signed)| signed.parts()));
    let messages: Batch<_> = parts.iter().map(|parts| &parts[..]).collect();
    let mut digests = Batch::from_elem([0; 32], messages.len());
    sha256_each(&messages, &mut digests);
    let hashed = updates.iter().zip(&digests);
    (hashed.map(|((signature, _), &digest)| signature.over(digest))).collect()
}

/// An update's P-256 signature, with the key that must have made it.
struct P256Signature<'a> {
    key: &'a [u8; 64],
    signature: &'a [u8; 64],
}

impl<'a> P256Signature<'a> {
    fn of(admitted: &'a Admitted<'_>) -> Option<Self> {
        let key = admitted.key();
        if !matches!(admitted.algorithm, Algorithm::P256)
            || key.algorithm() != admitted.update.sig0.algorithm()
        {
            return None;
        }
        Some(Self {
            key: key.public().try_into().ok()?,
            signature: admitted.update.sig0.signature.try_into().ok()?,
        })
    }

    fn over(&self, digest: [u8; 32]) -> P256Job<'a> {
        P256Job {
            key: self.key,
            digest,
            signature: self.signature,
        }
    }
}

fn verify_alone(
    verifier: &mut Verifier,
    admitted: &Admitted<'_>,
    signed: &SignedBytes<'_>,
) -> Verdict {
    let key = admitted.key();
    let sig0 = admitted.update.sig0;
    let mut is_valid = [false];
    if let Some(signature) = P256Signature::of(admitted) {
        let job = signature.over(sha256(&signed.parts()));
        verifier.verify_p256(&[job], &mut is_valid);
    } else if key.algorithm() == sig0.algorithm() {
        is_valid[0] = verify_single(
            admitted.algorithm,
            key.public(),
            &signed.parts(),
            sig0.signature,
        );
    }
    if is_valid[0] {
        Ok(Digest::from(&sha256(&signed.parts())))
    } else {
        Err(Refusal::BadSignature)
    }
}
