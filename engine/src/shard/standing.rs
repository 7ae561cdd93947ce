//! Which updates go first under overload, by the signatures that their sources and keys have sent.

use srp_registry::{Digest, Host, Refusal};

use crate::context::Context;
use crate::guard::Standing;
use crate::request::Request;

/// That of the source, unless the key has a better one: many devices may share one address.
pub(super) fn of(request: &Request, cx: &Context<'_>) -> Standing {
    let (reputations, source) = (&cx.shared.reputations, request.reply.source().ip());
    let standing = reputations.standing(source, cx.now.engine);
    let is_registered =
        || holder(request, cx).is_some_and(|host| host.view().key.route() == request.route);
    if standing != Standing::Good
        && reputations.vouches_for(source, request.route, cx.now.engine, is_registered)
    {
        return Standing::Good;
    }
    standing
}

/// The host that has the name under which an update brings its key, or else is signed.
fn holder(request: &Request, cx: &Context<'_>) -> Option<Host> {
    let message = request.message();
    let owner = message.first_key().map(|key| key.owner);
    let name = owner.or_else(|| Some(message.sig0()?.signer()))?.unpack();
    let (name, _) = cx.settings.rules.zone.locate(name.as_name())?;
    cx.shared.registry.holder(name)
}

/// Takes in the verdicts on a batch.
pub(super) fn note(batch: &[Request], proofs: &[Result<Digest, Refusal>], cx: &Context<'_>) {
    let (reputations, now) = (&cx.shared.reputations, cx.now.engine);
    let mut proofs = proofs;
    for run in batch.chunk_by(|a, b| a.reply.source().ip() == b.reply.source().ip()) {
        let source = run[0].reply.source().ip();
        let of_run = proofs.split_off(..run.len()).unwrap_or_default();
        // `Busy` stands for an update that was not verified.
        let verdicts = (run.iter().zip(of_run))
            .filter(|(_, proof)| **proof != Err(Refusal::Busy))
            .map(|(request, proof)| (request.route, proof.is_ok()));
        let good = verdicts.clone().filter(|&(_, is_good)| is_good).count();
        if reputations.note(source, good, verdicts.clone().count() - good, now) <= 0 {
            verdicts.for_each(|(route, is_good)| reputations.note_key(source, route, is_good, now));
        }
    }
}
