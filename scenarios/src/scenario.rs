//! Scenarios: cases as a file declares them, and as they come out for one device on one link.

mod case;
mod expand;
mod expect;
mod file;
mod given;
mod index;
mod rehearsal;
mod request;
mod scope;
mod shape;
mod step;

use std::collections::HashSet;

use mbspec_wire::{Framing, Table};

pub use self::case::*;
use self::file::CaseDecl;
pub use self::file::{Checksum, Permission, Procedure, ScenarioDecl};
use crate::error::Problem;
use crate::{FileError, Profile, Source, bundled};

/// The device and link that cases are worked out for.
#[derive(Debug, Clone, Copy)]
pub struct Subject<'a> {
    pub profile: &'a Profile,
    pub framing: Framing,
    pub unit: u8,
    /// The table that a case reads if it names no function.
    pub probe: Table,
}

/// One file of cases.
#[derive(Debug)]
pub struct Scenario {
    source: Source,
    cases: Vec<crate::syntax::Spanned<CaseDecl>>,
}

impl Scenario {
    pub fn parse(source: Source) -> Result<Self, FileError> {
        if source.is_profile()? {
            return Err(FileError::about(source.name(), "is a profile, not a scenario. Pass it with --profile."));
        }
        let ScenarioDecl { case: cases, .. } = source.parse()?;
        if cases.is_empty() {
            return Err(FileError::about(source.name(), "has no case. Each one starts with [[case]]."));
        }
        Ok(Self { source, cases })
    }

    /// Finds the faults that show only when the cases are worked out, and counts the cases.
    ///
    /// Without a profile the reference device's stands in, and the names and numbers of values are taken on trust.
    pub fn check(&self, profile: Option<&Profile>) -> Result<usize, FileError> {
        let generic = bundled::profile(bundled::GENERIC).transpose()?.unwrap_or_default();
        let mut ids = HashSet::new();
        for framing in Framing::ALL {
            let subject = Subject { profile: profile.unwrap_or(&generic), framing, unit: 1, probe: Table::Holding };
            ids.extend(self.expand(subject, profile.is_some())?.into_iter().map(|case| case.id));
        }
        Ok(ids.len())
    }

    /// Every case for `subject`. One that cannot run there comes with the reason.
    pub fn cases(&self, subject: Subject<'_>) -> Result<Vec<Case>, FileError> {
        self.expand(subject, true)
    }

    fn expand(&self, subject: Subject<'_>, has_profile: bool) -> Result<Vec<Case>, FileError> {
        let index = index::Index::new(subject.profile);
        let mut expander = expand::Expander::new(&self.source, scope::Scope::new(subject, &index, has_profile));
        let (mut cases, mut ids) = (Vec::new(), HashSet::new());
        for decl in &self.cases {
            for case in expander.cases(decl).map_err(|problem| problem.in_file(&self.source))? {
                if !ids.insert(case.id.clone()) {
                    let problem = Problem::new(decl.get_ref().id.span(), format!("the id `{}` is used twice", case.id));
                    return Err(problem.help("give each case a name of its own").in_file(&self.source));
                }
                cases.push(case);
            }
        }
        Ok(cases)
    }
}
