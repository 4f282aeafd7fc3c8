//! Holding a peer's answers against the model's.

use super::answer::Answer;
use super::protocol::parts::{Init, ReferenceModel, Request};

/// Requests, the first of them an `init`, and what a peer answered.
#[derive(Clone, Debug, Default)]
pub struct Transcript {
    pub requests: Vec<Request>,
    /// Fewer than the requests if the peer broke down.
    pub answers: Vec<Answer>,
}

/// The model that a peer is held against.
#[derive(Clone, Debug)]
pub struct Oracle {
    /// A cache is judged by this policy, whatever its `init` says.
    pub policy: Option<String>,
}

/// What the model made of one request.
pub struct Prediction {
    pub expected: Answer,
    pub rules: Vec<&'static str>,
    all_pinned: bool,
}

impl Oracle {
    pub fn predict(
        &self,
        model: &mut ReferenceModel,
        request: &Request,
    ) -> anyhow::Result<Prediction> {
        let (reply, rules) = match request {
            Request::Init(init) => {
                let policy = self.policy.clone();
                model.answer(&Request::Init(Init {
                    policy,
                    ..init.clone()
                }))?
            }
            _ => model.answer(request)?,
        };
        Ok(Prediction {
            expected: Answer::parse(request, &reply)?,
            rules,
            all_pinned: reply["all_pinned"] == true,
        })
    }

    /// The transcript up to and including its first wrong answer, if it has one.
    pub fn disagreement(&self, transcript: &Transcript) -> anyhow::Result<Option<Transcript>> {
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
            // Any of the keys that are due first will do.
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
