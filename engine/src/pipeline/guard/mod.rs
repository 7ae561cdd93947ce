//! Defences that remember sources. Each is a table of fixed size, shared without locks.

mod large_answers;
mod network;
mod reputation;

pub(crate) use large_answers::AnswerLimiter;
pub(crate) use reputation::{Reputation, Reputations};
