//! An adapter that still drives the line when the device may answer. What that destroys is no fault of the device.

use std::time::Duration;

use mbspec_wire::line::Line;

use super::{Halt, Session};

/// The longest that we have driven the line after a request, if that was longer than t3.5.
#[derive(Debug, Default)]
pub(crate) struct Overhang(Option<Duration>);

impl Overhang {
    pub fn in_words(&self, line: Line) -> Option<String> {
        let (overhang, t35) = (self.0?, line.t35());
        Some(format!(
            "The adapter drove the line for up to {overhang:.1?} after a request, and a device may answer after {t35:.1?}. Use an adapter that switches by itself or a lower baud rate, or give the device a reply delay."
        ))
    }
}

impl Session {
    /// Looks at how late our sends have let go of the line since the last call. If that was after the least turnaround,
    /// the run says so, and it ends if a reply has been lost meanwhile.
    pub fn check_overhang(&mut self, has_lost_a_reply: bool) -> Result<(), Halt> {
        let line = self.settings.line;
        let latest = Overhang(self.link.take_overhang().filter(|time| *time > line.t35()));
        self.overhang.0 = self.overhang.0.max(latest.0);
        latest.in_words(line).filter(|_| has_lost_a_reply).map_or(Ok(()), |why| Err(Halt::Collision(why)))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use mbspec_link::{Awaited, Channel, Input, Link, LinkError, Mode, Resolution, SimLink};
    use mbspec_reports::{Outcome, RunResult};
    use mbspec_scenarios::bundled;
    use mbspec_wire::Framing;
    use rstest::rstest;

    use super::*;
    use crate::master::Master;
    use crate::run::tests::simulated::options;
    use crate::run::{Plan, Runner, Selection};

    /// An adapter that lets go late after some of its sends, and hears nothing until then.
    struct Late {
        link: SimLink,
        overhang: Duration,
        prompt_sends: u32,
        released: Duration,
        untold: Option<Duration>,
    }

    impl Link for Late {
        fn now(&self) -> Duration {
            self.link.now()
        }

        fn sleep_until(&mut self, time: Duration) {
            self.link.sleep_until(time);
        }

        fn resolution(&self) -> Resolution {
            self.link.resolution()
        }

        fn set_mode(&mut self, mode: Mode) {
            self.link.set_mode(mode);
        }

        fn open(&mut self, channel: Channel) {
            self.link.open(channel);
        }

        fn close(&mut self, channel: Channel) {
            self.link.close(channel);
        }

        fn send(&mut self, channel: Channel, bytes: &[u8]) -> Result<(), LinkError> {
            self.prompt_sends = self.prompt_sends.saturating_sub(1);
            if self.prompt_sends == 0 {
                self.released = self.now() + Line::default_for(Framing::Rtu).chars(bytes.len()) + self.overhang;
                self.untold = Some(self.overhang);
            }
            self.link.send(channel, bytes)
        }

        fn wait(&mut self, awaited: Awaited, deadline: Duration) {
            self.link.wait(awaited, deadline);
        }

        fn next(&mut self, awaited: Awaited, buffer: &mut Vec<u8>) -> Option<(Channel, Input)> {
            let input = self.link.next(awaited, buffer)?;
            (!matches!(input.1, Input::Bytes(_)) || self.now() >= self.released).then_some(input)
        }

        fn take_overhang(&mut self) -> Option<Duration> {
            self.untold.take()
        }
    }

    fn run_behind(overhang_us: u64, prompt_sends: u32, is_load: bool) -> RunResult {
        let options = options("sim:rtu", bundled::profile(bundled::GENERIC).unwrap().unwrap());
        let link = SimLink::new(&options.target, &options.profile, options.unit).unwrap();
        let overhang = Duration::from_micros(overhang_us);
        let link = Late { link, overhang, prompt_sends, released: Duration::ZERO, untold: None };
        let plan = match is_load {
            true => Plan::of_case(crate::load::load_case(Default::default()), &options.profile, Framing::Rtu, 1),
            false => {
                let selection = Selection { filters: vec!["application/read".to_owned()], ..Selection::default() };
                Plan::new(selection, &options.profile, Framing::Rtu, 1)
            }
        };
        Runner::new(Master::on(Box::new(link), &options, &AtomicBool::new(false))).run(&plan.unwrap()).unwrap()
    }

    #[rstest]
    fn a_destroyed_reply_ends_the_run_and_accuses_nobody(
        #[values(4000, 20_000)] overhang_us: u64,
        #[values(0, 5, 60)] prompt_sends: u32,
        #[values(false, true)] is_load: bool,
    ) {
        let result = run_behind(overhang_us, prompt_sends, is_load);
        let findings: Vec<_> = result.cases.iter().flat_map(|case| &case.findings).collect();
        assert_eq!((result.outcome, findings), (Outcome::Unreachable, vec![]));
        assert!(result.reason.as_ref().unwrap().contains("drove the line"), "{:?}", result.reason);
    }

    /// At 19200 baud t3.5 is 2005 µs, and a reply's first character ends 573 µs later.
    #[rstest]
    #[case(2000, false)]
    #[case(2500, true)]
    fn a_harmless_overhang_is_noted_if_it_exceeds_t35(#[case] overhang_us: u64, #[case] is_noted: bool) {
        let result = run_behind(overhang_us, 0, false);
        let has_note = result.setup.notes.iter().any(|note| note.contains("drove the line"));
        assert_eq!((result.outcome, has_note), (Outcome::Passed, is_noted));
    }
}
