//! The test oracle: compares a peer's answers with the model's.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::answer::Answer;
use super::protocol::parts::{ReferenceModel, Request};

/// Requests, the first of them an `init`, and what a peer answered.
#[derive(Clone)]
pub struct Transcript {
    pub requests: Vec<Request>,
    /// Fewer than the requests if the peer hung, died or sent a malformed reply.
    pub answers: Vec<Answer>,
}

/// Chooses the model that a peer is compared with.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Oracle {
    /// A cache is modelled with this policy, not the one in its `init`, which may say `auto`.
    pub policy: Option<String>,
}

/// What the model made of one request.
pub struct Prediction {
    pub expected: Answer,
    pub rules: Vec<&'static str>,
    /// Pinned keys left no room. This is the only case in which a peer may answer with an error.
    all_pinned: bool,
}

impl Oracle {
    pub fn for_policy(policy: &str) -> Self {
        let policy = Some(policy.to_owned());
        Self { policy }
    }

    pub fn predict(&self, model: &mut ReferenceModel, request: &Request) -> Result<Prediction> {
        let mut request = request.clone();
        if let Request::Init(init) = &mut request {
            init.policy.clone_from(&self.policy);
        }
        let (reply, rules) = model.answer(&request)?;
        Ok(Prediction {
            expected: Answer::parse(&request, &reply)?,
            rules,
            all_pinned: reply["all_pinned"] == true,
        })
    }

    /// The transcript up to and including its first wrong answer, if it has one.
    pub fn disagreement(&self, transcript: &Transcript) -> Result<Option<Transcript>> {
        let Transcript { requests, answers } = transcript;
        let mut model = ReferenceModel::default();
        for (step, (request, answer)) in requests.iter().zip(answers).enumerate() {
            let prediction = self.predict(&mut model, request)?;
            if !prediction.allows(answer, &model) {
                return Ok(Some(Transcript {
                    requests: requests[..=step].to_vec(),
                    answers: answers[..=step].to_vec(),
                }));
            }
        }
        Ok(None)
    }
}

impl Prediction {
    fn allows(&self, answer: &Answer, model: &ReferenceModel) -> bool {
        match (answer, model) {
            (Answer::Error(_), _) => self.all_pinned,
            // Where several keys are due at the same earliest time, the peer may name any.
            (
                &Answer::Earliest {
                    key: Some(key),
                    time,
                },
                ReferenceModel::EventIndex(index),
            ) => index.earliest().contains(&key) && index.find(key) == time,
            _ => answer.agrees_with(&self.expected),
        }
    }
}
