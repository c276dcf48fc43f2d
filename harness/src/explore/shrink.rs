//! Cutting a failing sequence down. Steps are only left out, so nothing is sent that has not been sent before.

use std::collections::BTreeSet;

use super::script::Step;

/// The shortest part of `history` that was seen to fail, if any was. `fails` returns `None` to end the search.
pub(super) fn shrink(history: &[Step], mut fails: impl FnMut(&[Step]) -> Option<bool>) -> Option<Vec<Step>> {
    // The cause is usually near the end, and short attempts are cheap.
    let mut length = 1;
    let mut best = loop {
        let tail = &history[history.len().saturating_sub(length)..];
        if fails(tail)? {
            break tail.to_vec();
        } else if length >= history.len() {
            return None;
        }
        length *= 4;
    };
    _ = drop_functions(&mut best, &mut fails)
        .and_then(|()| drop_steps(&mut best, &mut fails))
        .and_then(|()| drop_transaction_ids(&mut best, &mut fails));
    Some(best)
}

/// A fault that needs many requests seldom needs those of every function.
fn drop_functions(best: &mut Vec<Step>, fails: &mut impl FnMut(&[Step]) -> Option<bool>) -> Option<()> {
    for code in best.iter().map(|step| step.pdu[0]).collect::<BTreeSet<_>>() {
        let rest: Vec<_> = best.iter().filter(|step| step.pdu[0] != code).cloned().collect();
        if !rest.is_empty() && fails(&rest)? {
            *best = rest;
        }
    }
    Some(())
}

/// Leaves out ever smaller runs of steps, until no single step can go.
fn drop_steps(best: &mut Vec<Step>, fails: &mut impl FnMut(&[Step]) -> Option<bool>) -> Option<()> {
    let mut size = best.len();
    loop {
        size = size.div_ceil(2);
        let (before, mut start) = (best.len(), 0);
        while start < best.len() {
            let rest = [&best[..start], best.get(start + size..).unwrap_or_default()].concat();
            if !rest.is_empty() && fails(&rest)? { *best = rest } else { start += size }
        }
        if size <= 1 && best.len() == before {
            return Some(());
        }
    }
}

fn drop_transaction_ids(best: &mut Vec<Step>, fails: &mut impl FnMut(&[Step]) -> Option<bool>) -> Option<()> {
    for index in 0..best.len() {
        let mut plainer = best.clone();
        if plainer[index].transaction.take().is_some() && fails(&plainer)? {
            *best = plainer;
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn steps(addresses: impl IntoIterator<Item = u8>) -> Vec<Step> {
        addresses
            .into_iter()
            .map(|address| Step { pdu: vec![1 + address % 3, 0, address, 0, 1], ..Step::default() })
            .collect()
    }

    fn has_all(wanted: &[Step], candidate: &[Step]) -> bool {
        wanted.iter().all(|step| candidate.contains(step))
    }

    #[test]
    fn causes_that_lie_far_apart_are_all_that_is_left() {
        let causes = steps([3, 77, 78, 199]);
        assert_eq!(shrink(&steps(0..200), |candidate| Some(has_all(&causes, candidate))), Some(causes));
    }

    #[test]
    fn a_search_that_is_ended_keeps_a_sequence_that_fails() {
        let (causes, mut attempts) = (steps([3, 199]), 0..14);
        let best = shrink(&steps(0..200), |candidate| attempts.next().map(|_| has_all(&causes, candidate))).unwrap();
        assert!(has_all(&causes, &best) && best.len() < 200);
    }

    #[test]
    fn what_never_fails_again_gives_nothing() {
        assert_eq!(shrink(&steps(0..200), |_| Some(false)), None);
    }
}
