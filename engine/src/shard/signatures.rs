//! Checks the SIG(0) signatures of a batch of updates.

use smallvec::SmallVec;
use srp_registry::{Digest, Now, Refusal};
use srp_verify::{Algorithm, MAX_BATCH, P256Job, Verifier, sha256, verify_single};
use srp_wire::SignedBytes;

use crate::intake::Admitted;

/// One entry for each update of a batch, on the stack.
pub(super) type Batch<T> = SmallVec<[T; MAX_BATCH]>;

/// The verdict on each update, in order. P-256, which nearly all devices use, goes as one batch.
pub(super) fn verify<'a>(
    verifier: &mut Verifier,
    updates: impl Iterator<Item = &'a Admitted<'a>> + Clone,
    now: Now,
) -> Batch<Result<Digest, Refusal>> {
    let mut proofs = Batch::new();
    let (mut jobs, mut positions) = (Batch::new(), Batch::new());
    for admitted in updates.clone() {
        let signed = admitted.update.sig0.signed_bytes();
        let proof =
            admitted
                .update
                .check_time(now)
                .and_then(|()| match p256_job(admitted, &signed) {
                    Some(job) => {
                        positions.push(proofs.len());
                        jobs.push(job);
                        Err(Refusal::BadSignature)
                    }
                    None => verify_alone(verifier, admitted, &signed),
                });
        proofs.push(proof);
    }
    let mut verdicts = Batch::from_elem(false, jobs.len());
    verifier.verify_p256(&jobs, &mut verdicts);
    for ((position, job), _) in positions
        .into_iter()
        .zip(&jobs)
        .zip(verdicts)
        .filter(|(_, is_valid)| *is_valid)
    {
        proofs[position] = Ok(Digest::from(&job.digest));
    }
    // Real clients sign the signer's name as they send it; RFC 4034 would have it in lower case.
    for (admitted, proof) in updates
        .zip(&mut proofs)
        .filter(|(_, proof)| **proof == Err(Refusal::BadSignature))
    {
        if let Some(canonical) = admitted.update.sig0.signed_bytes().canonical() {
            *proof = verify_alone(verifier, admitted, &canonical);
        }
    }
    proofs
}

fn p256_job<'a>(admitted: &'a Admitted<'_>, signed: &SignedBytes<'_>) -> Option<P256Job<'a>> {
    let key = admitted.key();
    if !matches!(admitted.algorithm, Algorithm::P256)
        || key.algorithm() != admitted.update.sig0.algorithm()
    {
        return None;
    }
    let (key, signature) = (
        key.public().try_into().ok()?,
        admitted.update.sig0.signature.try_into().ok()?,
    );
    Some(P256Job {
        key,
        digest: sha256(&signed.parts()),
        signature,
    })
}

fn verify_alone(
    verifier: &mut Verifier,
    admitted: &Admitted<'_>,
    signed: &SignedBytes<'_>,
) -> Result<Digest, Refusal> {
    let (key, sig0) = (admitted.key(), admitted.update.sig0);
    let mut is_valid = [false];
    if let Some(job) = p256_job(admitted, signed) {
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
