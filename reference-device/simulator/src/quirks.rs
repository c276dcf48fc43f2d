//! Faults and legal oddities that can be switched into the reference device. They wrap the correct server from outside.

mod link;
mod pdu;
mod timers;
mod triggers;

use mbspec_scenarios::{Profile, Rule};
use mbspec_wire::Framing;

use super::layers::{FrameCall, FrameHook, Layers, PduCall, PduHook};
use super::station::Station;
use super::{Device, SimulatorError, gateway, server};

/// Puts a device inside another, which sees and may change its bytes, times and connections.
type StreamHook = Box<dyn FnOnce(Box<dyn Device>, &Profile) -> Box<dyn Device> + Send>;

enum Layer {
    Pdu(PduHook),
    Frame(FrameHook),
    Stream(StreamHook),
}

pub struct Quirk {
    pub name: String,
    /// The rule that it breaks, or under which it is legal.
    pub rule: Rule,
    pub is_legal: bool,
    pub about: String,
    /// The framings on which it shows.
    pub links: &'static [Framing],
    /// What it needs in order to show, beyond the generic profile at the default settings.
    pub needs: Needs,
    layer: Layer,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Needs {
    /// A bundled profile in place of the generic one.
    pub profile: Option<&'static str>,
    /// Lines of TOML before the profile's first table.
    pub profile_lines: Option<&'static str>,
    pub baud: Option<u32>,
    /// Functions that the profile must not list.
    pub unclaimed: &'static [u8],
}

/// A quirk that has no behaviour yet.
struct Draft {
    name: String,
    rule: Rule,
    is_legal: bool,
    about: String,
    links: &'static [Framing],
    needs: Needs,
}

fn fault(name: impl Into<String>, rule: Rule, about: impl Into<String>) -> Draft {
    let (name, about) = (name.into(), about.into());
    Draft { name, rule, is_legal: false, about, links: &Framing::ALL, needs: Needs::default() }
}

fn oddity(name: impl Into<String>, rule: Rule, about: impl Into<String>) -> Draft {
    Draft { is_legal: true, ..fault(name, rule, about) }
}

impl Draft {
    fn on(self, links: &'static [Framing]) -> Self {
        Self { links, ..self }
    }

    fn needs(self, needs: Needs) -> Self {
        Self { needs, ..self }
    }

    /// The hook gets each intact request, for any unit, and returns the reply's PDU. `None` is silence.
    fn pdu(self, hook: impl FnMut(&mut PduCall<'_>) -> Option<Vec<u8>> + Send + 'static) -> Quirk {
        self.with(Layer::Pdu(Box::new(hook)))
    }

    /// The hook gets each delimited frame, whatever its checksum, and returns the bytes to send.
    fn frame(self, hook: impl FnMut(&mut FrameCall<'_>) -> Option<Vec<u8>> + Send + 'static) -> Quirk {
        self.with(Layer::Frame(Box::new(hook)))
    }

    fn stream(self, hook: impl FnOnce(Box<dyn Device>, &Profile) -> Box<dyn Device> + Send + 'static) -> Quirk {
        self.with(Layer::Stream(Box::new(hook)))
    }

    fn with(self, layer: Layer) -> Quirk {
        let Self { name, rule, is_legal, about, links, needs } = self;
        Quirk { name, rule, is_legal, about, links, needs, layer }
    }
}

/// Every quirk, each with fresh state.
pub fn catalogue() -> Vec<Quirk> {
    pdu::quirks().into_iter().chain(link::quirks()).chain(timers::quirks()).collect()
}

/// A quirk goes by its name. A rule's id names the first fault that breaks that rule.
pub fn find(name: &str) -> Result<Quirk, SimulatorError> {
    if let Some(request) = name.strip_prefix(link::OUTAGE_AT).and_then(|number| number.parse().ok()) {
        return Ok(link::outage_at(request));
    }
    let mut quirks = catalogue();
    match quirks.iter().position(|quirk| quirk.name == name || !quirk.is_legal && quirk.rule.id() == name) {
        Some(index) => Ok(quirks.swap_remove(index)),
        None => {
            let nearest = mbspec_scenarios::nearest(name, quirks.iter().map(|quirk| quirk.name.as_str()));
            let advice =
                nearest.map_or("See `mbspec list faults`.".to_owned(), |nearest| format!("Did you mean `{nearest}`?"));
            Err(SimulatorError(format!("there is no fault `{name}`. {advice}")))
        }
    }
}

/// Refuses a name that is unknown, or a quirk that would do nothing on any of `framings`.
pub fn check(names: &[String], framings: &[Framing]) -> Result<(), SimulatorError> {
    names.iter().try_for_each(|name| match find(name)?.links {
        links if links.iter().any(|link| framings.contains(link)) => Ok(()),
        links => {
            let links: Vec<_> = links.iter().map(|link| link.name()).collect();
            Err(SimulatorError(format!("the fault `{name}` shows only on {}. Use such a link.", links.join(" and "))))
        }
    })
}

pub(super) fn build(profile: &Profile, unit: u8, names: &[String]) -> Result<Box<dyn Device>, SimulatorError> {
    let (mut pdu_hooks, mut frame_hooks, mut stream_hooks) = (Vec::new(), Vec::new(), Vec::new());
    for name in names {
        match find(name)?.layer {
            Layer::Stream(hook) => stream_hooks.push(hook),
            _ if profile.gateway.is_some() => {
                return Err(SimulatorError(format!(
                    "the fault `{name}` is a server's, and the profile is a gateway's. Use another profile."
                )));
            }
            Layer::Pdu(hook) => pdu_hooks.push(hook),
            Layer::Frame(hook) => frame_hooks.push(hook),
        }
    }
    let device = match &profile.gateway {
        Some(settings) => gateway::build(profile, settings, unit)?,
        None => Box::new(Station::new(Layers { server: server(profile, unit)?, pdu_hooks, frame_hooks }, profile)),
    };
    Ok(stream_hooks.into_iter().fold(device, |device, hook| hook(device, profile)))
}
