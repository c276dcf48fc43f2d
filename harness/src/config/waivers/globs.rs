//! Which of thousands of globs name a case, without trying each.

use std::collections::{BTreeSet, HashMap};

use wildmatch::WildMatch;

/// Whether `pattern` names the case, or a group that it is in.
pub(crate) fn is_named(id: &str, pattern: &str) -> bool {
    WildMatch::new(pattern).matches(id) || WildMatch::new(&format!("{}/*", pattern.trim_end_matches('/'))).matches(id)
}

/// Each glob is filed under a piece of plain text that every id which it names must contain.
#[derive(Debug, Clone)]
pub(super) struct Globs {
    globs: Vec<String>,
    by_piece: HashMap<String, Vec<usize>>,
    piece_lengths: BTreeSet<usize>,
}

fn pieces(glob: &str) -> impl Iterator<Item = &str> {
    glob.trim_end_matches('/').split(['*', '?']).filter(|piece| !piece.is_empty())
}

impl Globs {
    pub fn new(globs: Vec<String>) -> Self {
        let mut uses: HashMap<_, usize> = HashMap::new();
        globs.iter().flat_map(|glob| pieces(glob)).for_each(|piece| *uses.entry(piece).or_default() += 1);
        let mut by_piece: HashMap<_, Vec<_>> = HashMap::new();
        for (index, glob) in globs.iter().enumerate() {
            // The rarest piece tells it from the others best. Wildcards alone go under the empty one, which every id has.
            let piece = pieces(glob).min_by_key(|piece| uses.get(piece)).unwrap_or_default();
            by_piece.entry(piece.to_owned()).or_default().push(index);
        }
        Self { piece_lengths: by_piece.keys().map(String::len).collect(), by_piece, globs }
    }

    /// The positions of the globs that name the case or one of its groups, lowest first.
    pub fn naming(&self, id: &str) -> impl Iterator<Item = usize> {
        self.candidates(id).into_iter().filter(move |index| is_named(id, &self.globs[*index]))
    }

    fn candidates(&self, id: &str) -> BTreeSet<usize> {
        let of_length = |length: &usize| {
            let length = *length;
            (length..=id.len()).filter_map(move |end| id.get(end - length..end))
        };
        let pieces: BTreeSet<_> =
            self.piece_lengths.iter().flat_map(of_length).filter(|piece| self.by_piece.contains_key(*piece)).collect();
        pieces.into_iter().flat_map(|piece| &self.by_piece[piece]).copied().collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_finds_what_trying_each_glob_would(globs in prop::collection::vec("[aµ/*?]{0,4}", 0..30), id in "[aµ/]{0,6}") {
            let expected: Vec<_> = (0..globs.len()).filter(|index| is_named(&id, &globs[*index])).collect();
            prop_assert_eq!(Globs::new(globs).naming(&id).collect::<Vec<_>>(), expected);
        }
    }

    #[test]
    fn a_case_meets_only_a_few_of_many_globs() {
        for form in ["meter/read/N", "*/N", "meter/*/N", "meter/read/N/*"] {
            let globs = Globs::new((0..10_000).map(|number| form.replace('N', &number.to_string())).collect());
            let candidates = globs.candidates("meter/read/1234/low");
            assert!(candidates.contains(&1234) && candidates.len() <= 4, "{form}: {candidates:?}");
        }
    }
}
