//! The command line over the project file. What the file has for its own device reaches no other.

use std::mem;

use mbspec_link::guest::PORT_PLACEHOLDER;

use super::common::CommonSettings;
use super::explore::ExploreSettings;
use super::file::ProjectFile;
use super::load::{LoadSettings, LoadShape};
use super::run::RunSettings;
use super::setting::{Group, Setting};
use crate::error::Error;

impl ProjectFile {
    pub fn fill_run(&self, given: &mut RunSettings) -> Result<(), Error> {
        let mut own = self.run.clone();
        let mut withheld = Withheld::between(&given.common, &own.common);
        withheld.command("reset_cmd", &given.reset_cmd, &mut own.reset_cmd);
        self.sift_common(withheld, &mut given.common, &mut own.common);
        given.fill_from(own);
        Ok(())
    }

    pub fn fill_load(&self, given: &mut LoadSettings) -> Result<(), Error> {
        let mut own = self.load.clone();
        let mut withheld = Withheld::between(&given.common, &own.common);
        withheld.is_other_target |= given.others.is_set();
        withheld.is_other_device |= differs(&given.shape.units, &own.shape.units);
        drop_rivals(given, &mut own);
        withheld.permission("connections", &given.shape.connections, &mut own.shape.connections);
        self.sift_common(withheld, &mut given.common, &mut own.common);
        given.fill_from(own);
        match given.shape.keys_set().first().filter(|_| given.scenarios.is_set()) {
            Some(key) => Err(Error::Usage(format!(
                "{}: a load cannot have both `scenarios` and `{key}`. Leave one of them out.",
                self.path.display()
            ))),
            None => Ok(()),
        }
    }

    pub fn fill_explore(&self, given: &mut ExploreSettings) -> Result<(), Error> {
        let mut own = self.explore.clone();
        self.sift_common(Withheld::between(&given.common, &own.common), &mut given.common, &mut own.common);
        given.fill_from(own);
        Ok(())
    }

    /// Withholds the last keys, and notes in `given` where its settings come from.
    fn sift_common(&self, mut withheld: Withheld, given: &mut CommonSettings, own: &mut CommonSettings) {
        // The file's target may be a device on the bench, unless it is made for a command.
        if differs(&given.spawn, &own.spawn) && !own.target.as_ref().is_some_and(|text| text.contains(PORT_PLACEHOLDER))
        {
            withheld.take("target", &given.target, &mut own.target);
        }
        withheld.command("spawn", &given.spawn, &mut own.spawn);
        withheld.permission("allow", &given.allow, &mut own.allow);
        withheld.keys.sort_unstable();
        let path = self.path.display();
        given.file_note = Some(match withheld.keys[..] {
            [] => path.to_string(),
            _ => format!("{path}, without what is meant for its own device: {}", withheld.keys.join(", ")),
        });
        given.project_baseline.clone_from(&self.run.baseline);
    }
}

/// Of two ways to describe a load, the command line's wins as a whole.
fn drop_rivals(given: &LoadSettings, own: &mut LoadSettings) {
    if given.scenarios.is_set() {
        own.shape = LoadShape::default();
    }
    if given.shape.is_set() {
        own.scenarios.clear();
    }
    if given.shape.stage.is_set() {
        (own.shape.rate, own.shape.duration) = (None, None);
    }
    if given.shape.rate.is_set() || given.shape.duration.is_set() {
        own.shape.stage.clear();
    }
}

fn differs<T: Setting>(given: &T, own: &T) -> bool {
    given.is_set() && given != own
}

/// The keys of the file that do not apply, because the command line names another device.
struct Withheld {
    is_other_target: bool,
    /// Another unit or profile.
    is_other_device: bool,
    keys: Vec<&'static str>,
}

impl Withheld {
    fn between(given: &CommonSettings, own: &CommonSettings) -> Self {
        Self {
            is_other_target: differs(&given.target, &own.target) || differs(&given.spawn, &own.spawn),
            is_other_device: differs(&given.device.unit, &own.device.unit)
                || differs(&given.device.profile, &own.device.profile),
            keys: Vec::new(),
        }
    }

    /// A shell command acts on a bench, and comes only with the file's own target.
    fn command<T: Setting>(&mut self, key: &'static str, given: &T, own: &mut T) {
        if self.is_other_target {
            self.take(key, given, own);
        }
    }

    /// A permission comes only with the file's own target, unit and profile.
    fn permission<T: Setting>(&mut self, key: &'static str, given: &T, own: &mut T) {
        if self.is_other_target || self.is_other_device {
            self.take(key, given, own);
        }
    }

    fn take<T: Setting>(&mut self, key: &'static str, given: &T, own: &mut T) {
        if mem::take(own).is_set() && !given.is_set() {
            self.keys.push(key);
        }
    }
}
