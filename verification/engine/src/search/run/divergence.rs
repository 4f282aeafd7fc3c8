//! Noticing code that differs from run to run. A search of such code means nothing: a schedule
//! does not lead to where it did before.

use crate::platform::{Next, Place, Steps, show_place};

const ADVICE: &str = "Take time, random numbers and files from the platform alone, keep nothing \
                      in statics, and do not depend on the order of a `HashMap`.";

/// Where two executions part, if they do so while the same threads have been chosen in both.
pub fn divergence(one: &Steps, other: &Steps, thread_names: &[String]) -> Option<String> {
    let (a, b) = (one.all().iter().zip(other.all()))
        .take_while(|(a, b)| a.thread == b.thread)
        .find(|(a, b)| (a.digest, a.next) != (b.digest, b.next))?;
    let (name, since) = (&thread_names[a.thread], call(a.place, "its start"));
    Some(explain(&if a.next == b.next {
        let until = next(a.next);
        format!("between {since} and {until}, {name} uses another lock, file or value")
    } else {
        let (one, other) = (next(a.next), next(b.next));
        format!("after {since}, {name} goes on to {one} in one run, and to {other} in another")
    }))
}

pub fn explain(difference: &str) -> String {
    format!("the workload differs from run to run. Under the same schedule, {difference}. {ADVICE}")
}

fn next(next: Next) -> String {
    match next {
        Next::Call(place) => call(place, "a note or a drop"),
        Next::End => "its end".into(),
    }
}

fn call(place: Option<Place>, otherwise: &str) -> String {
    place.map_or(otherwise.into(), show_place)
}
